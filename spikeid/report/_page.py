"""``report.html``: one file that opens offline."""

import gzip
from typing import Any

from plotly.offline import get_plotlyjs

from spikeid.analysis import Pathways
from spikeid.connectivity.rivals import RIVALS, UNIT_FLAGS
from spikeid.data import curation
from spikeid.data.curation import Marks
from spikeid.estimators import NetworkSRM
from spikeid.estimators.base import NEURON_FLAGS
from spikeid.estimators.inspection import tested_pairs
from spikeid.io.json_text import to_json
from spikeid.report._page_data import page_data
from spikeid.report._study_sections import pathway_sections, plate_map, well_section
from spikeid.report._template import as_text, render_template, template_text
from spikeid.report.checks import Checks
from spikeid.report.network_checks import detection_limit
from spikeid.report.provenance import Provenance


def render(
    model: Any,
    provenance: Provenance,
    finding: str,
    summary: dict[str, Any],
    checks: Checks | None,
    pathways: Pathways | None,
    with_pathways: bool,
    marks: Marks | None,
) -> str:
    is_network = isinstance(model, NetworkSRM)
    panels = checks.panels if checks else {}
    sentences = {rival.flag: rival.sentence for rival in RIVALS} | NEURON_FLAGS
    places = {unit: at for at, unit in enumerate(provenance.recording)}
    data = to_json(
        page_data(model, provenance.recording, pathways.by if pathways else None)
        | {
            "flags": sentences,
            "checksum": summary["input"]["spikes_sha256"],
            "curationVersion": curation.FORMAT_VERSION,
            "marks": [
                [places[pre], places[post], mark] for (pre, post), mark in (marks or {}).items()
            ],
        }
    )
    sections = pathway_sections(pathways, with_pathways) if pathways else []
    plate = pathways if pathways and len(pathways.wells) else None
    suspects = model.units_[model.units_["flag"] != ""] if is_network else None
    return render_template(
        "report.html",
        provenance.what_was_read,
        summary,
        is_network=is_network,
        finding=finding,
        limit=detection_limit(tested_pairs(model)) if is_network else "",
        suspects={} if suspects is None else suspects.groupby("flag")["unit"].agg(list).to_dict(),
        sections=[*sections, well_section(plate)] if plate else sections,
        plate=plate and plate_map(plate),
        flags=UNIT_FLAGS,
        pair_flags=sentences,
        panels=[(panel.caption, as_text(panel.png())) for panel in panels.values()],
        data=as_text(gzip.compress(data.encode(), compresslevel=6, mtime=0)),
        scripts=[
            get_plotlyjs(),
            *(template_text(name) for name in ("plots.js", "plate.js", "curation.js", "table.js")),
        ],
    )
