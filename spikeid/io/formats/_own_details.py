"""What spikeid's own files say of each unit, beside its spikes. NPZ and NWB files hold the same."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import UnitId
from spikeid.data import Recording
from spikeid.data.parts import partly_observed, unit_facts
from spikeid.exceptions import ReadError
from spikeid.io._stored import StoredSpikes

# Version 2 adds each unit's intervals, the events and the epochs. Version 1 simply lacks them.
FORMAT_VERSION = 2


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ReadError("a later spikeid wrote this file. Upgrade spikeid to read it.")


def unit_record(recording: Recording, unit: UnitId) -> dict[str, Any]:
    own = partly_observed(recording)
    record = {"id": unit, "metadata": unit_facts(recording, unit)}
    return record | ({"intervals": own[unit]} if unit in own else {})


def apply_unit_records(stored: StoredSpikes, records: list[dict[str, Any]], version: int) -> None:
    stored.metadata = {record["id"]: dict(record["metadata"]) for record in records}
    stored.unit_intervals = {
        record["id"]: np.array(record["intervals"], dtype=float).reshape(-1, 2)
        for record in records
        if "intervals" in record
    }
    for facts in stored.metadata.values() if version > 1 else ():
        if isinstance(facts.get("position"), list):  # JSON has no tuples.
            facts["position"] = tuple(facts["position"])
