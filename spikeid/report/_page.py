"""``report.html``: one file that opens offline."""

import gzip
from typing import Any

from plotly.offline import get_plotlyjs

from spikeid.connectivity.rivals import RIVALS, UNIT_FLAGS
from spikeid.estimators import NetworkSRM
from spikeid.estimators.base import NEURON_FLAGS
from spikeid.estimators.inspection import tested_pairs
from spikeid.io.json_text import to_json
from spikeid.report._page_data import page_data
from spikeid.report._template import as_text, render_template, template_text
from spikeid.report.checks import Checks
from spikeid.report.network_checks import detection_limit
from spikeid.report.provenance import Provenance


def render(
    model: Any, provenance: Provenance, finding: str, summary: dict[str, Any], checks: Checks | None
) -> str:
    is_network = isinstance(model, NetworkSRM)
    panels = checks.panels if checks else {}
    sentences = {rival.flag: rival.sentence for rival in RIVALS} | NEURON_FLAGS
    data = to_json(page_data(model, provenance.recording) | {"flags": sentences})
    suspects = model.units_[model.units_["flag"] != ""] if is_network else None
    return render_template(
        "report.html",
        provenance,
        summary,
        is_network=is_network,
        finding=finding,
        limit=detection_limit(tested_pairs(model)) if is_network else "",
        suspects={} if suspects is None else suspects.groupby("flag")["unit"].agg(list).to_dict(),
        flags=UNIT_FLAGS,
        pair_flags=sentences,
        panels=[(panel.caption, as_text(panel.png())) for panel in panels.values()],
        data=as_text(gzip.compress(data.encode(), compresslevel=6, mtime=0)),
        scripts=[
            get_plotlyjs(),
            *(template_text(name) for name in ("plots.js", "table.js")),
        ],
    )
