"""Each folder imports only from those before it, and only the last two know of napari."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "src" / "napari_multifocus"
ORDER = [
    *("_model", "_jit", "_transforms", "methods", "_engine", "metrics", "_analysis", "_io"),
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
    script = "import sys, napari_multifocus._cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "napari_multifocus" in loaded
    assert not (QT | {"napari"}) & set(loaded)


def test_the_command_s_quick_start_leaves_scipy_usable():
    script = "import napari_multifocus._cli, scipy.sparse; print(scipy.sparse.eye_array(3).sum())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "3.0"
