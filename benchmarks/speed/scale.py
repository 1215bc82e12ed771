"""Memory and time of ``multifocus fuse`` on stacks of 8 GB, from file to file.

    python -m benchmarks.speed.scale                  # everything; needs 25 GB of disk
    python -m benchmarks.speed.scale memory limits    # some of: memory, growth, limits, start
    python -m benchmarks.speed.scale depth            # just the last part of growth
    python -m benchmarks.speed.scale --quick          # small stacks, only to check this script

Each run is a process of its own. Its peak memory is that of the whole process, and its times leave
out starting Python, compiling and advice, which would flatter the ratios. Wall times need a quiet
machine; CPU times suffer less from a busy one. The status is 1 if a target is missed. It needs
Linux.
"""

import argparse
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MOST_GB = 1.5
MOST_RATIO = 12
MOST_DEEP_RATIO, MOST_DEEP_GB = 15, 2
MOST_SECONDS_TO_REFUSE = 5
MOST_SECONDS_TO_START = 2
COMMAND = [sys.executable, "-m", "napari_multifocus._cli"]


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.wall:6.1f} s wall {self.cpu:6.1f} s CPU {self.gigabytes:5.2f} GB peak"


@dataclass(frozen=True)
class Bench:
    """Each part gives lines to print, and whether each met its target."""

    folder: Path
    side: int
    method: str

    def memory(self) -> Iterator[tuple[str, bool]]:
        from benchmarks.simulation import scale_stacks

        shape = (1, 40, self.side, self.side)
        yield f"{_size(shape)}, in under {MOST_GB} GB", True
        for label, rows, outputs in [
            ("OME-Zarr", None, ["ome.zarr", "ome.tif"]),
            ("TIFF, strips of 16 rows", 16, ["ome.tif"]),
            ("TIFF, one strip a page", self.side, ["ome.zarr"]),
        ]:
            source = self.folder / ("in.ome.tif" if rows else "in.ome.zarr")
            if rows:
                scale_stacks.write_tiff(source, shape, rows)
            else:
                scale_stacks.write_zarr(source, shape)
            for ending in outputs:
                cost = self._fuse(source, ending)
                yield f"  {label + ' to .' + ending:38}{cost}", cost.gigabytes < MOST_GB
            _remove(source)

    def growth(self) -> Iterator[tuple[str, bool]]:
        small = round(self.side / math.sqrt(10))
        base = self._cost_of((1, 40, small, small), 3)
        yield (
            f"Ten times the size, in at most {MOST_RATIO} times the time (OME-Zarr to OME-Zarr)",
            True,
        )
        yield f"  {_size((1, 40, small, small)):38}{base} (median of 3)", True
        for label, shape in [
            ("area", (1, 40, self.side, self.side)),
            ("planes", (1, 400, small, small)),
            ("time points", (10, 40, small, small)),
        ]:
            cost = self._cost_of(shape, 1)
            wall, cpu = cost.wall / base.wall, cost.cpu / base.cpu
            line = f"  {'10 x the ' + label:38}{cost}  x{wall:.1f} wall, x{cpu:.1f} CPU"
            yield line, wall <= MOST_RATIO and cost.gigabytes < MOST_GB
        yield from self.depth()

    def depth(self) -> Iterator[tuple[str, bool]]:
        shallow, deep = (self._cost_of((1, planes, 640, 640), 3) for planes in (160, 1600))
        yield (
            f"Ten times the planes of a deep stack, in at most {MOST_DEEP_RATIO} times the CPU",
            True,
        )
        yield f"  {_size((1, 160, 640, 640)):38}{shallow} (median of 3)", True
        line = f"  {'10 x the planes':38}{deep}  x{deep.cpu / shallow.cpu:.1f} CPU"
        yield line, deep.cpu <= MOST_DEEP_RATIO * shallow.cpu and deep.gigabytes < MOST_DEEP_GB

    def limits(self) -> Iterator[tuple[str, bool]]:
        import zarr

        yield f"Past the limits, a refusal within {MOST_SECONDS_TO_REFUSE} s", True
        for label, shape in [
            ("10,001 planes", (1, 10_001, 2048, 2048)),
            ("1,000,001 pixels a side", (1, 2, 64, 1_000_001)),
            ("17 TB", (2000, 1000, 2048, 2048)),
            ("over 2,000,000 tiles", (900_000, 2, 2048, 2048)),
        ]:
            source = self.folder / "huge.zarr"
            chunks, names = (1, 1, 512, 512), list("tzyx")
            zarr.create_array(source, shape=shape, dtype="u2", chunks=chunks, dimension_names=names)
            seconds, run = self._command(source)
            refused = run.returncode == 1 and "limit" in run.stderr
            yield f"  {label:38}{seconds:6.1f} s", refused and seconds < MOST_SECONDS_TO_REFUSE
            _remove(source)

    def start(self) -> Iterator[tuple[str, bool]]:
        runs = [self._command(self._small_tiff()) for _ in range(4)][1:]  # the first may compile
        seconds = min(seconds for seconds, _ in runs)
        met = seconds < MOST_SECONDS_TO_START and not any(run.returncode for _, run in runs)
        yield f"{'The whole command on 10 x 256 x 256':40}{seconds:6.2f} s (best of 3)", met

    def _cost_of(self, shape: tuple[int, ...], repeats: int) -> Cost:
        from benchmarks.simulation import scale_stacks

        scale_stacks.write_zarr(source := self.folder / "in.ome.zarr", shape)
        costs = [self._fuse(source, "ome.zarr") for _ in range(repeats)]
        _remove(source)
        return sorted(costs, key=lambda cost: cost.wall)[repeats // 2]

    def _small_tiff(self) -> Path:
        from benchmarks.simulation import scale_stacks

        scale_stacks.write_tiff(self.folder / "small.ome.tif", (1, 10, 256, 256), 64)
        return self.folder / "small.ome.tif"

    def _command(self, source: Path) -> tuple[float, subprocess.CompletedProcess[str]]:
        flags = ["-o", str(self.folder / "small-out.tif"), "--overwrite", "--method", self.method]
        start = time.perf_counter()
        command = [*COMMAND, "fuse", str(source), *flags]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        return time.perf_counter() - start, run

    def _fuse(self, source: Path, ending: str) -> Cost:
        output = self.folder / f"out.{ending}"
        given = [self.method, self._small_tiff(), source, output]
        command = [sys.executable, "-m", __spec__.name, "--measure", *map(str, given)]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        os.sync()  # or writing out the input would slow the run
        printed = subprocess.run(
            command, stdout=subprocess.PIPE, env=environment, check=True
        ).stdout
        _check_sharp(output)
        _remove(output)
        return Cost(*json.loads(printed.splitlines()[-1]))


def measure(method: str, warm_up: str, source: str, output: str) -> None:
    """Run the command in this process, and print what the run cost."""
    from napari_multifocus._cli import main

    for stack in (warm_up, source):
        flags = ["--method", method, "--overwrite", "--no-advice"]
        sys.argv[1:] = "fuse", stack, "-o", output, *flags
        wall, cpu = time.perf_counter(), time.process_time()
        with suppress(SystemExit):
            main()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        if stack == warm_up:
            _remove(Path(output))
    # getrusage's peak would include that of the process that started this one.
    kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps([wall, cpu, int(kibibytes) * 1024 / 1e9]))


def _check_sharp(output: Path) -> None:
    """A quick run counts only if its output shows the specimen, down to its last corner."""
    import numpy as np

    from benchmarks.simulation.scale_stacks import EDGE, truth
    from napari_multifocus._io import open_stack

    image = open_stack(output).data
    corner = image[(-1,) * (image.ndim - 2)][-200:, -200:].compute()
    rows, columns = (np.arange(size - 200, size) % EDGE for size in image.shape[-2:])
    if not np.corrcoef(corner.ravel(), truth()[np.ix_(rows, columns)].ravel())[0, 1] > 0.8:
        raise SystemExit(f"{output} does not show the specimen.")


def _size(shape: tuple[int, ...]) -> str:
    return f"{' x '.join(map(str, shape[1:]))} uint16, {2 * math.prod(shape) / 1e9:.2f} GB"


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def main() -> int:
    parts = ["memory", "growth", "limits", "start"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--quick", action="store_true", help="a 64th of the area")
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("--folder", help="where the files go; a real disk, not one in memory")
    parser.add_argument("--measure", nargs=4, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        measure(*given.measure)
        return 0
    if unknown := set(given.parts) - {*parts, "depth"}:
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{given.method}, on {os.cpu_count()} cores with a load of {os.getloadavg()[0]:.1f}")
    missed = 0
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        bench = Bench(Path(folder), 1280 if given.quick else 10240, given.method)
        for part in given.parts or parts:
            for line, met in getattr(bench, part)():
                print(line + ("" if met else "  MISSED"), flush=True)
                missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
