"""``report.html``: one file that opens offline."""

import base64
from io import BytesIO
from typing import TYPE_CHECKING

import jinja2

from spikeid.estimators import NetworkSRM
from spikeid.report._figures import network_figure
from spikeid.report._table import readable

if TYPE_CHECKING:
    from spikeid.report._results import Results


def render(results: "Results") -> str:
    """Return the page. Everything put into it is escaped."""
    picture = BytesIO()
    if isinstance(results.model, NetworkSRM):
        network_figure(results.model.connections_, results.recording).savefig(picture, dpi=110)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("spikeid.report"), autoescape=True)
    return environment.get_template("report.html").render(
        finding=results.finding,
        summary=results.summary,
        table=readable(results.connections(all_pairs=False)),
        picture=base64.b64encode(picture.getvalue()).decode(),
    )
