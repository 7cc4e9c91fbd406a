"""Fill in a page. Everything put into it is escaped, apart from our scripts and style."""

import base64
from importlib.resources import files
from typing import Any

import jinja2

from spikeid.io.json_text import to_json


def render_template(name: str, what_was_read: str, summary: dict[str, Any], **own: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("spikeid.report"), autoescape=True)
    return environment.get_template(name).render(
        what_was_read=what_was_read,
        summary=summary,
        settings=to_json(summary["settings"]),
        style=template_text("report.css"),
        **own,
    )


def template_text(name: str) -> str:
    return (files("spikeid.report") / "templates" / name).read_text(encoding="utf-8")


def as_text(content: bytes) -> str:
    return base64.b64encode(content).decode()
