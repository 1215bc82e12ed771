"""Large tile scans from files to one file, and the race with multiview-stitcher. For Linux.

    python -m benchmarks.speed.stitching FOLDER [TILES ...]

The specimen repeats every three tiles, so the files are links to nine stacks of 10 x 2048 x 2048.
400 tiles need 20 GB of scratch files in FOLDER, and room for the output.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.tables import print_table

SIDE, PITCH, PLANES, PERIOD = 2048, 1843, 10, 3
BARE = "--method=adaptive --no-report --no-advice"
ERRORS = np.random.default_rng(0).integers(0, 13, (PERIOD, PERIOD, 2))


def write_stacks(folder: Path) -> None:
    rng, size = np.random.default_rng(1), PERIOD * PITCH
    noise = ndimage.gaussian_filter(rng.standard_normal((size, size), "f4"), 1.5, mode="wrap")
    light = 1500 + 300 * noise / noise.std()
    y, x = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    lamp, grain = np.exp(-0.2 * (y**2 + x**2), dtype="f4"), rng.integers(0, 40, SIDE**2 + 99, "u2")
    folder.mkdir(parents=True)
    for n, cell in enumerate(np.ndindex(PERIOD, PERIOD)):
        rows, columns = (np.arange(SIDE) + at for at in np.multiply(cell, PITCH) + ERRORS[cell])
        seen = light.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")
        blurs = [ndimage.uniform_filter(seen, 1 + 4 * d) * lamp + 100 for d in range(6)]
        planes = [
            blurs[abs(z - 4)].astype("u2") + grain[PLANES * n + z :][: SIDE**2].reshape(SIDE, SIDE)
            for z in range(PLANES)
        ]
        tifffile.imwrite(folder / f"{n}.tif", np.stack(planes), metadata={"axes": "ZYX"})


def link_scan(stacks: Path, folder: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the tiles' stated and true positions."""
    rows = max(n for n in range(1, int(count**0.5) + 1) if count % n == 0)
    cells, lines = np.array(list(np.ndindex(rows, count // rows))), []
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for n, (row, column) in enumerate(cells):
        os.link(stacks / f"{row % PERIOD * PERIOD + column % PERIOD}.tif", folder / f"{n:03}.tif")
        lines.append(f"{n:03}.tif; ; ({column * PITCH}, {row * PITCH})\n")
    (folder / "TileConfiguration.txt").write_text("".join(lines))
    return cells * PITCH, cells * PITCH + ERRORS[*(cells % PERIOD).T]


def command(*words: object) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of the processors, and the peak memory in GB."""
    start = time.perf_counter()
    line = [sys.executable, "-m", "napari_multifocus._cli", "fuse", *map(str, words)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9


def from_files(folder: Path, count: int, flags: str, *, apart: bool) -> list[object]:
    _, actual = link_scan(folder / "stacks", folder / "scan", count)
    words = folder / "scan", "-o", folder / "out", *flags.split()
    stitched = command(*words, "--stitch")
    found = mf.open_result(folder / "out/scan_fused.ome.tif").tile_positions
    shutil.rmtree(folder / "out")
    alone = command(*words, "--no-stitch")[:2] if apart else ("", "")
    shutil.rmtree(folder / "out", ignore_errors=True)
    return [f"{count} {flags}", *stitched, *alone, abs(found - actual + actual.min(0)).max()]


def with_peer(tiles: list[np.ndarray], stated: np.ndarray) -> np.ndarray:
    from multiview_stitcher import fusion, msi_utils, registration, spatial_image_utils

    views = [
        msi_utils.get_msim_from_sim(
            spatial_image_utils.get_sim_from_array(
                tile, dims=["y", "x"], translation={"y": y, "x": x}, transform_key="stage"
            ),
            scale_factors=[],
        )
        for tile, (y, x) in zip(tiles, stated.astype(float), strict=True)
    ]
    registration.register(
        views, transform_key="stage", new_transform_key="found", reg_channel_index=0
    )
    views = [msi_utils.get_sim_from_msim(view) for view in views]
    return np.asarray(fusion.fuse(views, transform_key="found"))


def in_memory(folder: Path) -> list[list[object]]:
    stated, _ = link_scan(folder / "stacks", folder / "scan", PERIOD**2)
    stacks = [tifffile.imread(path) for path in sorted((folder / "scan").glob("*.tif"))]
    fused = [mf.fuse(stack) for stack in stacks]
    rows = []
    for title, work in {
        "Fusing nine tiles": lambda: [mf.fuse(stack) for stack in stacks],
        "The same by adaptive": lambda: [mf.fuse(stack, "adaptive") for stack in stacks],
        "Stitching them, with the maps": lambda: mf.stitch(fused, positions=stated),
        "multiview-stitcher": lambda: with_peer([each.image for each in fused], stated),
    }.items():
        start = time.perf_counter(), time.process_time()
        work()
        rows.append([title, time.perf_counter() - start[0], time.process_time() - start[1]])
    return rows


if __name__ == "__main__":
    place, counts = Path(sys.argv[1]), [*map(int, sys.argv[2:])] or [40, 400]
    if not (place / "stacks").exists():
        write_stacks(place / "stacks")
    header = ["Tiles", "Seconds", "CPU", "GB", "Not stitched: seconds", "CPU", "Worst miss, px"]
    runs = [(counts[0], ""), *((count, BARE) for count in counts)]
    print_table(header, (from_files(place, *run, apart=run[0] == counts[0]) for run in runs))
    print_table(["In memory", "Seconds", "CPU"], in_memory(place))
