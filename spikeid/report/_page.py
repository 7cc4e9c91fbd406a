"""``report.html``: one file that opens offline."""

import base64
import gzip
from importlib.resources import files
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from spikeid._runtime.wording import counted
from spikeid.connectivity.rivals import RIVALS, UNIT_FLAGS
from spikeid.data import Recording
from spikeid.estimators import NetworkSRM
from spikeid.estimators.base import NEURON_FLAGS
from spikeid.io.json_text import to_json
from spikeid.report._page_data import page_data
from spikeid.report.checks import Checks
from spikeid.report.network_checks import detection_limit


def render(
    model: Any, recording: Recording, finding: str, summary: dict[str, Any], checks: Checks | None
) -> str:
    """Return the page. Everything put into it is escaped, apart from our scripts and style."""
    is_network = isinstance(model, NetworkSRM)
    panels = checks.panels if checks else {}
    environment = jinja2.Environment(loader=jinja2.PackageLoader("spikeid.report"), autoescape=True)
    sentences = {rival.flag: rival.sentence for rival in RIVALS} | NEURON_FLAGS
    data = to_json(page_data(model, recording) | {"flags": sentences})
    folder = files("spikeid.report") / "templates"
    suspects = model.units_[model.units_["flag"] != ""] if is_network else None
    return environment.get_template("report.html").render(
        is_network=is_network,
        what_was_read=f"{counted(len(recording), 'unit')} and "
        f"{counted(recording.n_spikes, 'spike')} over {recording.duration:,.0f} s",
        finding=finding,
        limit=detection_limit(model.connections_) if is_network else "",
        summary=summary,
        settings=to_json(summary["settings"]),
        suspects={} if suspects is None else suspects.groupby("flag")["unit"].agg(list).to_dict(),
        flags=UNIT_FLAGS,
        pair_flags=sentences,
        panels=[(panel.caption, _as_text(panel.png())) for panel in panels.values()],
        data=_as_text(gzip.compress(data.encode(), compresslevel=6, mtime=0)),
        style=(folder / "report.css").read_text(encoding="utf-8"),
        scripts=[
            get_plotlyjs(),
            *((folder / name).read_text(encoding="utf-8") for name in ("plots.js", "table.js")),
        ],
    )


def _as_text(content: bytes) -> str:
    return base64.b64encode(content).decode()
