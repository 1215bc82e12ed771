"""How fast `auto` and `adaptive` are beside the peers, and from a cold start.

python -m benchmarks.speed.race
python -m benchmarks.speed.race --generic  # beside code for any processor, without AVX
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import dask
import numpy as np
import tifffile

import napari_multifocus as mf
from benchmarks.peers import stackers as peers
from benchmarks.quality.alignment import drift
from benchmarks.simulation import scenes
from benchmarks.speed.timing import best_time, yardstick
from benchmarks.tables import print_table
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings

ROUNDS, RUNS, COLD_STARTS = 3, 2, 3
FASTEST_PEER, ALIGNING_PEER = "openfocus B", "openfocus B, aligning"


def on_one_core(stack: np.ndarray) -> None:
    with dask.config.set(num_workers=1):
        mf.fuse(stack, "adaptive")


def timer(*arguments: Any, **options: Any) -> Callable[[], float]:
    return partial(best_time, partial(mf.fuse, *arguments, **options), RUNS)


def seconds(stack: np.ndarray) -> dict[str, float]:
    """Each one's best time. Rivals take turns, since a shared machine's speed comes and goes."""
    moved = drift(stack, 0, order=1)[0]
    timers: dict[str, Callable[[], float]] = {
        "auto": timer(stack),
        "adaptive": timer(stack, "adaptive"),
        "adaptive on one core": partial(best_time, partial(on_one_core, stack), RUNS),
        "sharpest-plane": timer(stack, "sharpest-plane"),
        "adaptive with prefer": timer(stack, prefer="first"),
        "adaptive, aligning": timer(moved, "adaptive", align="similarity"),
        "The yardstick": partial(yardstick, stack),
        FASTEST_PEER: lambda: peers.fuse(FASTEST_PEER, stack, RUNS)[1],
    }
    best = np.min([[each() for each in timers.values()] for _ in range(ROUNDS)], axis=0)
    slower = {peer: peers.fuse(peer, stack)[1] for peer in peers.PEERS if peer not in timers}
    slower[ALIGNING_PEER] = peers.fuse(ALIGNING_PEER, moved, 2)[1]
    return dict(zip(timers, best, strict=True)) | slower


def race_rows() -> Iterator[list[object]]:
    grey, rgb = seconds(scenes.large_grey()), seconds(scenes.large_rgb())
    for name in grey:
        yield [name, *(x for t in (grey, rgb) for x in (t[name], t[name] / t["adaptive"]))]


def glint_ratio() -> float:
    """Every tile with a glint, over the same stack with its glints cut off below the clipping."""
    stack = np.tile(scenes.load("glints").stack, (1, 4, 4))
    noise = np.random.default_rng(0).integers(0, 64, stack.shape, stack.dtype)
    plain = np.minimum(stack, stack.max() // 2 + noise)
    return timer(stack, "adaptive")() / timer(plain, "adaptive")()


def start_up_rows(kind: str, scene: str) -> Iterator[list[object]]:
    """The whole command on a small stack, first with nothing compiled and then again."""
    times = np.empty((COLD_STARTS, 3))
    for row in times:
        with tempfile.TemporaryDirectory() as folder:
            tifffile.imwrite(Path(folder, "small.tif"), scenes.load(scene).stack)
            cache = os.environ | {"NUMBA_CACHE_DIR": folder}
            for number in range(len(row)):
                start = time.perf_counter()
                run_command(Path("small.tif"), Path("fused.ome.tif"), cwd=folder, env=cache)
                row[number] = time.perf_counter() - start
    first, later = times[:, 0], times[:, 1:].mean(1)
    for name, values in (
        ("The first after installing, s", first),
        ("Later ones, s", later),
        ("Times as long", first / later),
    ):
        yield [kind, name, *map(float, np.quantile(values, [0.5, 0, 1]))]


def stage_rows() -> Iterator[list[object]]:
    """From a compressed TIFF to a saved OME-TIFF: each stage by itself, and the whole command."""
    for name, stack in (("Grey", scenes.large_grey()), ("RGB", scenes.large_rgb())):
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "in.tif"), Path(folder, "out.ome.tif")
            tifffile.imwrite(source, stack, compression="zlib")
            stages = [
                lambda source=source: mf.open_stack(source).data.compute(),
                partial(mf.fuse, stack),
                partial(mf.save, mf.fuse(stack), output, overwrite=True),
                lambda a=source, b=output: mf.save(mf.fuse(mf.open_stack(a)), b, overwrite=True),
                partial(run_command, source, output),
            ]
            times = [best_time(stage, RUNS) for stage in stages]
            yield [name, *times[:-1], seconds_in_a_batch(source), times[-1]]


def seconds_in_a_batch(source: Path) -> float:
    """For each of several stacks."""
    copies = [shutil.copy(source, source.with_name(f"{name}.tif")) for name in "abcdef"]
    jobs = plan(copies, source.with_name("fused"))
    return best_time(lambda: list(run_batch(jobs, Settings(), overwrite=True)), RUNS) / len(jobs)


def run_command(source: Path, output: Path, **how: Any) -> None:
    command = [sys.executable, "-m", "napari_multifocus._cli", "fuse", source, "-o", output]
    subprocess.run([*command, "--overwrite"], check=True, capture_output=True, **how)


def generic_rows() -> Iterator[list[object]]:
    code = (
        "import napari_multifocus as mf\n"
        "from benchmarks.simulation import scenes\n"
        "from benchmarks.speed import timing\n"
        "for s in scenes.large_grey(), scenes.large_rgb():\n"
        "    print(timing.best_time(lambda: mf.fuse(s, 'adaptive'), 7))"
    )
    for name, target in (("This processor", {}), ("Any processor", {"NUMBA_CPU_NAME": "generic"})):
        command, here = [sys.executable, "-c", code], Path(__file__).parents[2]
        printed = subprocess.check_output(command, cwd=here, env=os.environ | target)
        yield [name, *map(float, printed.split())]


def main() -> None:
    print(f"On {os.cpu_count()} cores.\n")
    print_table(["", "Grey, s", "Times adaptive's", "RGB, s", "Times adaptive's"], race_rows())
    print(f"With a glint in every tile, adaptive takes {glint_ratio():.1f} times as long.\n")
    starts = chain(start_up_rows("Grey", "epithelium"), start_up_rows("RGB", "histology"))
    print_table(["", "multifocus fuse", "Median", "Least", "Most"], starts)
    stages = [
        "Reading",
        "Fusing",
        "Writing",
        "All three together",
        "In a batch",
        "The whole command",
    ]
    print_table(["Seconds", *stages], stage_rows())


if __name__ == "__main__":
    if "--generic" in sys.argv:
        print_table(["Compiled for", "Grey, s", "RGB, s"], generic_rows())
    else:
        main()
