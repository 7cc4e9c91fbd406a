"""A table of ordered pairs of units, such as ``connections.csv``."""

from collections.abc import Sequence
from typing import Any

from spikeid._runtime.typing import UnitId
from spikeid._tables.table import Layout
from spikeid.data._recording import Recording
from spikeid.data._table_sources import as_table, is_table, lower_case, naming_source
from spikeid.data.unit_ids import as_unit_id
from spikeid.exceptions import SpikeIdError


def read_pairs(
    source: Any, recording: Recording, columns: Sequence[str]
) -> dict[tuple[UnitId, UnitId], list[Any]]:
    """The rows' ``pre`` and ``post`` under the recording's ids, less those whose ``sign`` is 0.

    Each has its cells in the `columns`, with None for one that the table lacks.
    """
    with naming_source(source, "connections"):
        if not is_table(source):
            raise SpikeIdError(
                f"expected a fitted NetworkSRM or {_PAIRS.expected}, not {source!r:.60}."
            )
        table = as_table(source, _PAIRS)
        header = lower_case(table.header)
        pres, posts = (table.names(header.index(end)) for end in ("pre", "post"))
        signs = table.values(header.index("sign")) if "sign" in header else [1] * len(pres)
        cells = [
            table.values(header.index(name)) if name in header else [None] * len(pres)
            for name in columns
        ]
        pairs = {}
        for row, (pre, post, sign) in enumerate(zip(pres, posts, signs, strict=True)):
            if pre is None or post is None or pre == post:
                raise SpikeIdError(f"{table.place(row)} must name two units. Mend or remove it.")
            if sign != 0:
                ends = recording._find(as_unit_id(pre)), recording._find(as_unit_id(post))
                pairs[ends] = [column[row] for column in cells]
    return pairs


_PAIRS = Layout(
    name="connection",
    unnamed=lambda rows: None,
    is_header=lambda header: {"pre", "post"} <= set(lower_case(header)),
    expected="a table with the columns pre and post",
)
