"""Compiled kernels are kept, but never outlive a change, and never need a folder to be kept in."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numba.core import caching

import napari_multifocus
from napari_multifocus._jit.decorators import kernel

FILES = {
    "__init__.py": "",
    "constants.py": "GAIN = 2\n",
    "helpers.py": """
from napari_multifocus._jit.decorators import row_helper
from . import constants as c

@row_helper
def scaled(x):
    return c.GAIN * x
""",
    "main.py": """
from napari_multifocus._jit.decorators import kernel
from .helpers import (
    scaled,
)

@kernel
def run(x):
    return scaled(x)
""",
}
USE = "from toy.main import run; print(run(10), len(run.stats.cache_hits))"


def test_a_kernel_is_kept_until_a_constant_two_files_away_changes(tmp_path):
    def result_and_hits():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", USE]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    assert [result_and_hits(), result_and_hits()] == [["20", "0"], ["20", "1"]]
    (tmp_path / "toy" / "constants.py").write_text("GAIN = 3\n")
    assert result_and_hits() == ["30", "0"]
    next(tmp_path.rglob("*.nbi")).write_bytes(b"damaged")
    assert [result_and_hits(), result_and_hits()] == [["30", "0"], ["30", "1"]]


def test_the_package_imports_itself_only_relatively_as_the_cache_assumes():
    for file in Path(napari_multifocus.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "napari_multifocus" not in ast.unparse(node), file


@pytest.mark.parametrize("fails", ["from the start", "when it is compiled"])
def test_a_kernel_runs_with_no_folder_that_can_be_written(fails, monkeypatch):
    def refuse(locator):
        raise PermissionError

    def double(x):
        return 2 * x

    compiled = kernel(double) if fails == "when it is compiled" else None
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert (compiled or kernel(double))(4) == 8


def test_the_command_says_once_that_it_is_compiling(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((5, 70, 9), "u2"))
    command = [sys.executable, "-m", "napari_multifocus._cli", "fuse", "a.tif", "--overwrite"]
    command += ["-o", "b.tif", "--method", "max", "--no-advice"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [subprocess.run(command, cwd=tmp_path, env=env, capture_output=True) for _ in "12"]
    assert [run.stderr.count(b"Compiling") for run in runs] == [1, 0]


def test_one_file_holds_the_private_names_of_numba():
    files = Path(napari_multifocus.__file__).parent.rglob("*.py")
    users = [f.name for f in files if re.search(r"numba\.(core|_)", f.read_text("utf-8"))]
    assert users == ["internals.py"]


def test_files_open_without_numba_and_kernels_run_without_its_private_names(tmp_path):
    script = """
import sys, numpy as np, napari_multifocus as mf
stack = mf.open_stack(mf.save(mf.Stack(np.arange(45).reshape(5, 3, 3).astype("u2")), "a.tif"))
assert "numba" not in sys.modules
import numba.core.caching
del numba.core.caching.IndexDataCacheFile
assert mf.fuse(stack, "max").compute().image[0, 0] == 36
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
