"""Data flow one way: between packages, between files, and never through what is private."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import spikeid

ROOT = Path(spikeid.__file__).parent
EVERYWHERE = {"_runtime", "_version", "exceptions"}
MAY_IMPORT = {
    "_runtime": set(),
    "_tables": set(),
    "data": {"_tables"},
    "io": {"_tables", "data"},
    "neurons": {"data"},
    "point_process": {"data"},
    "connectivity": {"data", "point_process"},
    "estimators": {"data", "io", "neurons", "point_process", "connectivity"},
    "synthetic": {"data", "io", "neurons", "point_process"},
    "analysis": {"data", "io", "point_process", "connectivity", "estimators"},
    "validation": {"data", "estimators", "synthetic"},
    "plotting": {"analysis", "data", "connectivity", "estimators", "validation"},
    "report": {
        "analysis",
        "data",
        "io",
        "connectivity",
        "estimators",
        "synthetic",
        "validation",
        "plotting",
    },
    "experiments": {"data", "io", "neurons", "estimators", "synthetic", "validation", "plotting"},
    "cli": {
        "analysis",
        "data",
        "io",
        "estimators",
        "synthetic",
        "validation",
        "report",
        "experiments",
    },
}
# Private members of other libraries' objects, and the methods of a named tuple.
NOT_OURS = {"_fields", "_replace", "_memmap"}


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    module_name(path): ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")
}


def package_of(name):
    return [*name.split("."), ""][1]


def imported_names(module):
    """All that it imports from spikeid, also inside functions and for type checking alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("spikeid."))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def modules_of(package):
    return [module for module in TREES if package_of(module) == package]


def test_every_package_has_its_place_and_no_module_lies_loose():
    loose = {"", "__main__", "_version", "exceptions"}
    assert {package_of(module) for module in TREES} == MAY_IMPORT.keys() | loose
    list(TopologicalSorter(MAY_IMPORT).static_order())


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_never_point_back(package):
    imported = {
        package_of(name) for module in modules_of(package) for name in imported_names(module)
    }
    assert imported - EVERYWHERE - {package} <= MAY_IMPORT[package]


def test_no_files_import_each_other_in_a_circle():
    graph = {
        module: {
            name if name in TREES else name.rpartition(".")[0] for name in imported_names(module)
        }
        for module in TREES
    }
    assert "spikeid.data._spike_trains" in graph["spikeid.data._recording"]
    # It raises an error that names the circle.
    list(TopologicalSorter(graph).static_order())


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_no_package_imports_what_is_private_to_another(package):
    assert not [
        f"{module} imports {name}"
        for module in modules_of(package)
        for name in imported_names(module)
        if package_of(name) != package and any(map(is_private, name.split(".")[2:]))
    ]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_no_package_uses_a_private_member_that_it_does_not_define(package):
    defined, used = set(), set()
    for module in modules_of(package):
        for node in ast.walk(TREES[module]):
            if isinstance(node, ast.ClassDef):
                targets = (getattr(item, "target", item) for item in node.body)
                defined |= {getattr(item, "id", getattr(item, "name", "")) for item in targets}
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                is_set = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
                (defined if is_set else used).add(node.attr)
            # A named tuple's fields are public, and a recording's are not.
            elif isinstance(node, ast.keyword) and is_private(node.arg or ""):
                used.add(node.arg)
    assert used - defined <= NOT_OURS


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
