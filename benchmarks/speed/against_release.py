"""This checkout's speed and results beside an earlier commit's, in one run.

python -m benchmarks.speed.against_release [COMMIT]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.simulation import scenes
from benchmarks.tables import print_table

ROOT = Path(__file__).parents[2]
RELEASE = "e4ebd5c"
ROUNDS = 25
TIMER = """
import sys, numpy as np, napari_multifocus as mf
from benchmarks.speed.timing import best_time
stack = np.load(sys.argv[1])
np.save(sys.argv[3], mf.fuse(stack, sys.argv[2]).image)
for _ in sys.stdin:
    print(best_time(lambda: mf.fuse(stack, sys.argv[2]), 1), flush=True)
"""


def python(source: Path, *arguments: object) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}
    command, pipe = [sys.executable, *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(command, env=environment, text=True, stdin=pipe, stdout=pipe)


def seconds(timer: subprocess.Popen[str]) -> float:
    print(file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def compared(times: list[list[float]]) -> list[float]:
    """The median times, and the median of each round's ratio."""
    return [*np.median(times, axis=0), np.median([now / before for before, now in times])]


def rows(sources: list[Path], folder: Path) -> Iterator[list[object]]:
    """The two take turns, since a shared machine's speed comes and goes."""
    grey, file = scenes.large_grey(), folder / "stack.npy"
    images = [folder / "before.npy", folder / "now.npy"]
    for name, stack, method in (
        ("adaptive, grey", grey, "adaptive"),
        ("adaptive, RGB", scenes.large_rgb(), "adaptive"),
        ("adaptive, float32", grey.astype(np.float32), "adaptive"),
        ("sharpest-plane, grey", grey, "sharpest-plane"),
    ):
        np.save(file, stack)
        with (
            python(sources[0], "-c", TIMER, file, method, images[0]) as before,
            python(sources[1], "-c", TIMER, file, method, images[1]) as now,
        ):
            times = [[seconds(before), seconds(now)] for _ in range(1 + ROUNDS)][1:]
        apart = np.abs(np.load(images[0]).astype(float) - np.load(images[1]))
        yield [name, *compared(times), 100 * np.mean(apart >= 0.5)]

    def command(source: Path) -> float:
        start = time.perf_counter()
        fuse = "fuse", folder / "small.tif", "-o", folder / "fused.ome.tif", "--overwrite"
        with python(source, "-m", "napari_multifocus._cli", *fuse) as process:
            process.communicate()
        assert process.returncode == 0
        return time.perf_counter() - start

    tifffile.imwrite(folder / "small.tif", scenes.load("epithelium").stack)
    times = [list(map(command, sources)) for _ in range(7)]
    yield ["The whole command, 24 x 512 x 512", *compared(times), ""]


def unpack(commit: str) -> Path:
    earlier = scenes.OUT / commit
    if not earlier.exists():
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
    return earlier / "src"


def main(commit: str = RELEASE) -> None:
    header = ["", f"{commit}, s", "Now, s", "Ratio", "Pixels changed, %"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows([unpack(commit), ROOT / "src"], Path(folder)), digits=3)


if __name__ == "__main__":
    main(*sys.argv[1:])
