"""How grouping grows, and a 96-well plate beside the last release and on a local cluster.

python -m benchmarks.speed.plates [grouping] [release] [cluster]
"""

import os
import sys
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from distributed import Client, LocalCluster
from scipy import ndimage

from benchmarks.speed.against_release import RELEASE, ROOT, python, unpack
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch, summary
from napari_multifocus._engine.settings import Settings

FORMS = {
    "Harmony": "r{r:02}c{k:02}f{f:02}p{z:02}-ch{c}sk1fk1fl1.tiff",
    "an unknown instrument": "plate_{row}{k:02}_site{f}_{dye}_z{z}.tif",
}
opened: Counter[str] = Counter()


def names(form: str, wells: int, fields: int, planes: int) -> list[str]:
    return [
        form.format(
            r=1 + well // 12, row=chr(65 + well // 12), k=1 + well % 12, f=f + 1, c=c + 1, z=z + 1,
            dye=("DAPI", "GFP")[c],
        )
        for well, f, c, z in product(range(wells), range(fields), range(2), range(planes))
    ]  # fmt: skip


def grouping(form: str, wells: int) -> tuple[float, int]:
    """The least of three times for wells of 1,000 files each, and how many files were opened."""
    with tempfile.TemporaryDirectory() as folder:
        first, *others = (Path(folder, name) for name in names(form, wells, 25, 20))
        tifffile.imwrite(first, np.zeros((8, 8), np.uint16))
        tiny = first.read_bytes()
        for file in others:
            file.write_bytes(tiny)
        times = []
        for _ in range(3):
            opened.clear()
            started = time.perf_counter()
            assert len(plan([folder], "fused")) == 25 * wells
            times.append(time.perf_counter() - started)
        return min(times), sum(name.startswith(folder) for name in opened)


def write_plate(folder: Path) -> None:
    folder.mkdir()
    sharp = np.random.default_rng(0).integers(100, 4000, (512, 512), np.uint16)
    planes = [ndimage.gaussian_filter(sharp, abs(z - 4)) for z in range(10)]
    for number, name in enumerate(names(FORMS["Harmony"], 96, 2, 10)):
        tifffile.imwrite(folder / name, planes[number % 10])


def against_release(plate: Path, rounds: int = 1) -> None:
    """The command with no flags, so with `auto` and the report."""

    def timed(source: Path, *flags: str) -> tuple[float, float]:
        with tempfile.TemporaryDirectory(dir=plate.parent) as scratch:
            line = "-m", "napari_multifocus._cli", "fuse", plate, "-o", f"{scratch}/p.ome.zarr"
            before = os.times()
            with python(source, *line, *flags) as command:
                command.communicate()
            assert command.returncode == 0
            took = np.subtract(os.times(), before)
        return took[4], took[2] + took[3]

    before, now = unpack(RELEASE), ROOT / "src"
    runs = {"as released": (before,), "with --no-advice": (before, "--no-advice"), "now": (now,)}
    for source in (before, now):
        timed(source, "--scene", "0")  # it compiles
    times = np.median([[timed(*run) for run in runs.values()] for _ in range(rounds)], 0)
    for name, (wall, processor) in zip(runs, times, strict=True):
        ratios = " and ".join(f"{ratio:.2f}" for ratio in times[-1] / (wall, processor))
        print(f"{name}: {wall:.1f} s, and {processor:.1f} s of processor time. Now {ratios} times")


def on_a_cluster(folder: Path) -> None:
    def timed(output: str) -> float:
        jobs, started = plan([folder], folder.parent / output), time.perf_counter()
        print(output, summary(list(run_batch(jobs, Settings()))))
        return time.perf_counter() - started

    list(run_batch(plan([folder], folder.parent / "compiling")[:1], Settings()))
    alone = timed("threads.ome.zarr")
    with LocalCluster(threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster):
        shared = timed("cluster.ome.zarr")
        print(f"{cluster.scheduler.n_tasks} tasks on {len(cluster.workers)} workers")
    print(f"{alone:.1f} s on threads and {shared:.1f} s on the cluster: {alone / shared:.2f} times")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["grouping", "release", "cluster"]
    with tempfile.TemporaryDirectory() as scratch:
        write_plate(plate := Path(scratch, "plate"))
        if "release" in parts:
            against_release(plate)
        if "cluster" in parts:
            on_a_cluster(plate)
    sys.addaudithook(lambda event, args: event == "open" and opened.update([str(args[0])]))
    for instrument, form in FORMS.items() if "grouping" in parts else ():
        (small, _), (large, count) = grouping(form, 10), grouping(form, 100)
        print(
            f"{instrument}: 100,000 files in {large:.1f} s, {large / small:.1f} times as long as "
            f"10,000; {count} opened"
        )
