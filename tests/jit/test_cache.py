"""Compiled kernels are kept, but never outlive a change, and never need a folder to be kept in."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

import napari_multifocus
from napari_multifocus._jit import cache, second_process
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


FUSING = "mf.fuse(np.ones((5, 70, 9), 'u2'), 'max')"
ADVISING = """
planes = np.random.default_rng(0).uniform(9, 99, (6, 30, 30)).repeat(4, 1).repeat(4, 2)
mf.advise((planes + planes[0]).astype("u2"))
"""


@pytest.mark.parametrize(
    ("advice", "use", "left"),
    [("false", FUSING, set()), ("true", ADVISING, {"scan._scan"})],  # it shares that with adaptive
    ids=["fusing", "advice"],
)
def test_a_second_process_compiles_what_will_be_needed(tmp_path, advice, use, left):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    code = "from napari_multifocus._analysis.compiling import serve; serve()"
    work = f'["max", {{"Z": 3, "Y": 64, "X": 64}}, "<u2", {advice}]'
    subprocess.run([sys.executable, "-c", code], input=work, text=True, env=env, check=True)
    compiled = set(tmp_path.rglob("*.nbc"))
    code = f"import napari_multifocus as mf, numpy as np\n{use}"
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    assert compiled
    assert {file.name.split("-")[0] for file in set(tmp_path.rglob("*.nbc")) - compiled} == left


def test_a_kernel_that_the_second_process_is_at_is_waited_for(monkeypatch):
    says = (
        "import time; print('slow', flush=True); time.sleep(1); print(flush=True); time.sleep(60)"
    )
    monkeypatch.setattr(second_process, "_PROGRAM", says)
    process = second_process.set_to_work("")
    while process._at != "slow":
        process.wait_for("other")
    process.wait_for("slow")
    assert (process._at, process._process.poll()) == ("", None)
    process.stop()


def test_a_head_start_is_given_only_while_nothing_is_compiled(tmp_path, monkeypatch):
    def started_early():
        with second_process.head_start():
            early = list(second_process._waiting)
        assert all(process._process.poll() is not None for process in early)
        return len(early)

    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert started_early() == 1
    code = "from napari_multifocus._transforms import bands as b; b.smooth(b.np.ones((2, 2), 'f'))"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert started_early() == 0


def test_the_process_with_a_head_start_is_the_one_that_gets_the_work(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(second_process, "_is_cache_empty", lambda: True)
    monkeypatch.setattr(second_process, "_PROGRAM", "raise SystemExit(int(input()))")
    with second_process.head_start():
        (early,) = second_process._waiting
        assert second_process.set_to_work("7") is early
    assert early._process.wait(30) == 7


def test_a_kernel_that_has_come_into_the_cache_meanwhile_is_not_compiled(tmp_path, monkeypatch):
    def triple(x):
        return 3 * x

    def compile_elsewhere(name):
        hooks.clear()
        assert name == "triple"
        kernel(triple)(1)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "ON_A_MISS", hooks := [compile_elsewhere])
    compiled = kernel(triple)
    assert compiled(2) == 6
    assert compiled.stats.cache_hits
