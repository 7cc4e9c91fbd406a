import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest
import typer

from spikeid.cli._app import app

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples_run_and_print_a_result(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script))
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_readmes_code_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )
    exec(code, {})
    assert "efficacy" in capsys.readouterr().out


@pytest.mark.parametrize(
    "package",
    ["", ".io", ".data", ".estimators", ".neurons", ".synthetic", ".validation", ".plotting"],
)
def test_the_api_page_lists_every_public_name(package):
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert set(import_module(f"spikeid{package}").__all__) <= listed


def test_the_command_line_page_lists_every_flag():
    listed = set(
        re.findall(r"--[a-z-]+", (ROOT / "docs/command-line.md").read_text(encoding="utf-8"))
    )
    commands = typer.main.get_command(app).commands.values()
    assert {
        flag
        for command in commands
        for option in command.params
        for flag in option.opts
        if flag[:2] == "--"
    } <= listed
