"""Each folder imports only from those before it, and only the last two know of napari."""

import ast
import ctypes
import gc
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings
from napari_multifocus._jit import buffers

PACKAGE = Path(__file__).parents[2] / "src" / "napari_multifocus"
ORDER = [
    *("_jit", "_model", "_transforms", "methods", "_engine", "_diagnosis", "metrics"),
    *("_surface", "_interactive", "_figures", "_io", "_mosaic"),
    *("_batch", "_cli", "viewer", "_widgets"),
]
QT = {"qtpy", "superqt", "magicgui", "PyQt5", "PyQt6", "PySide6"}


def imports(folder):
    for file in (PACKAGE / folder).rglob("*.py"):
        package = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_folder_has_its_place():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("folder", ORDER)
def test_imports_go_one_way(folder):
    names = list(imports(folder))
    assert {n[1] for n in names if n[0] == PACKAGE.name} <= set(ORDER[: ORDER.index(folder) + 1])
    forbidden = {"_widgets": set(), "viewer": QT}.get(folder, QT | {"napari"})
    assert not forbidden & {name[0] for name in names}


def test_the_package_and_the_command_load_neither_napari_nor_qt():
    script = "import sys, napari_multifocus._cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "napari_multifocus" in loaded
    assert not (QT | {"napari"}) & set(loaded)


def test_no_two_files_import_each_other():
    def imported(file):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                place = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                yield from (
                    p.with_suffix(".py") for p in (place, *(place / a.name for a in node.names))
                )

    graph = {file: set(imported(file)) for file in PACKAGE.rglob("*.py")}
    graphlib.TopologicalSorter(graph).prepare()


def test_the_library_leaves_its_host_s_process_as_it_was(tmp_path, monkeypatch):
    """With a stack that borrows large blocks, and a budget that they exceed."""
    touched = []
    for name in ("disable", "freeze", "set_threshold"):
        monkeypatch.setattr(gc, name, lambda *_, name=name: touched.append(name))
    library = ctypes.CDLL.__getattr__
    monkeypatch.setattr(
        ctypes.CDLL, "__getattr__", lambda self, name: touched.append(name) or library(self, name)
    )
    monkeypatch.setattr(buffers, "_USUAL_BYTES", 0)
    fresh = buffers._fresh
    monkeypatch.setattr(buffers, "_fresh", lambda size: touched.append("a block") or fresh(size))
    buffers._trim(0)
    for z in range(3):
        tifffile.imwrite(tmp_path / f"B02_s1_z{z}.tif", np.ones((1200, 1200), "u2"))
    outcomes = run_batch(plan([tmp_path], tmp_path / "out"), Settings.of({"method": "max"}))
    assert [outcome.status for outcome in outcomes] == ["fused"]
    assert set(touched) == {"a block"}
