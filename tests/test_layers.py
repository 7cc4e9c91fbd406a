import ast
import subprocess
import sys
from pathlib import Path

import pytest

import spikeid

ROOT = Path(spikeid.__file__).parent
MAY_IMPORT = {
    "data": set(),
    "io": {"data"},
    "neurons": {"data"},
    "connectivity": {"data", "neurons"},
    "estimators": {"data", "io", "neurons", "connectivity"},
    "synthetic": {"data", "io", "neurons"},
    "validation": {"data", "io", "neurons", "connectivity", "estimators", "synthetic"},
}
MAY_IMPORT["plotting"] = MAY_IMPORT["validation"] | {"validation"}
MAY_IMPORT["report"] = MAY_IMPORT["experiments"] = MAY_IMPORT["plotting"] | {"plotting"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_never_point_back(layer):
    imported = {
        f"{node.module}.{alias.name}".split(".")[1]
        for path in (ROOT / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("spikeid")
        for alias in node.names
    }
    assert imported & {*MAY_IMPORT, "cli"} <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], "numpy sklearn neo numba"), (["info", "t.csv"], "sklearn neo elephant numba")],
)
def test_light_commands_import_nothing_heavy(tmp_path, arguments, unwanted):
    (tmp_path / "t.csv").write_text("unit,time_s\na,1\nb,2\n")
    command = [sys.executable, "-X", "importtime", "-m", "spikeid", *arguments]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & set(unwanted.split())
