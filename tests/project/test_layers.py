"""Each folder imports only from those before it, and only the last two know of napari."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from napari_multifocus import methods

PACKAGE = Path(__file__).parents[2] / "src" / "napari_multifocus"
ORDER = [
    *("_jit", "_model", "_transforms", "methods", "_engine", "metrics", "_analysis", "_io"),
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


def test_importing_and_fusing_leave_the_process_as_it_was():
    script = """
import gc, warnings, dask.array, numba, numpy as np, scipy.ndimage
state = lambda: (gc.get_threshold(), gc.get_freeze_count(), warnings.showwarning)
before = state()
import napari_multifocus as mf, napari_multifocus._cli.app
mf.fuse(np.ones((2, 9, 9), "u2"), "max")
assert state() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "line",
    [
        "methods import Fused, Method, Tile, option",
        "methods._base import Method, option",
        "methods._tile import Fused, Tile",
        "methods.adaptive import Adaptive",
        "methods.sharpest_plane import SharpestPlane",
        "methods.nsct import Nsct",
        "methods.toolbox import Dwt",
    ],
)
def test_released_imports_keep_working(line):
    found = {}
    exec(f"from napari_multifocus.{line}", found)
    for name in line.split(" import ")[1].split(", "):
        assert found[name] is getattr(methods, name)
