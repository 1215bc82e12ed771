"""Make the pictures that open the how-to pages and are no screenshots.

All are of simulated stacks. It needs chromium: python scripts/manual_pictures.py
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

import napari_multifocus as mf
from napari_multifocus._batch.report import Entry, check_stack, write_report
from napari_multifocus._figures.figure import looks_of
from napari_multifocus._figures.lettering import lettered
from napari_multifocus._figures.movie import frames
from napari_multifocus.viewer._plugin.samples import cells

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(ROOT), str(ROOT / "tests" / "fixtures")]
from benchmarks.quality.choices import shifted  # noqa: E402
from benchmarks.simulation import scenes  # noqa: E402
from simulated_plate import field  # noqa: E402

FAULTS = {"B03": "empty", "E09": "stops-short", "G05": "saturated"}


def keep(name: str, *pictures: np.ndarray) -> None:
    row = np.hstack([np.pad(p, [(0, 0), (0, 6), (0, 0)], constant_values=255) for p in pictures])
    Image.fromarray(row[:, :-6]).save(ROOT / "docs" / "images" / f"{name}.jpg", quality=80)


def measuring() -> None:
    nuclei, others = field(2, focus=2).data[:, 0], field(5, focus=7).data[:, 0]
    stack = mf.Stack(np.stack([nuclei, others]), "CZYX", channel_names=["DAPI", "GFP"])
    own, led = (mf.fuse(stack, "sharpest-plane", reference_channel=c) for c in (None, 0))
    pictures = (mf.figure(r, contrast_limits=mf.shared_contrast([own])) for r in (own, led))
    titles = "Each channel by itself", "Green follows blue"
    keep("measuring", *map(lettered, pictures, [(480, 480)] * 2, [None] * 2, titles))


def titled(image: np.ndarray, title: str, like: np.ndarray) -> np.ndarray:
    low, high = np.quantile(like, [0.002, 0.998])
    grey = ((image[96:416, 96:416] - low) / (high - low)).clip(0, 1) * 255
    colour = np.broadcast_to(np.atleast_3d(grey), (320, 320, 3)).astype(np.uint8)
    return lettered(colour, (320, 320), None, title)


def choosing() -> None:
    section, sheet, clear = (scenes.load(n).stack for n in ("histology", "neurites", "culture"))
    moved = shifted(section, np.random.default_rng(0).uniform(-4, 4, (len(section), 2)).cumsum(0))
    flashed = section.copy()
    flashed[3, :300] //= 3
    columns = []
    for title, stack in (("Drift", moved), ("A part-dark frame", flashed), ("Clear cells", clear)):
        before, after = (mf.fuse(stack, method).image for method in ("adaptive", "auto"))
        columns.append(np.vstack([titled(before, title, before), titled(after, "auto", before)]))
    keep("auto", *columns)
    moved = shifted(sheet, np.random.default_rng(1).uniform(-4, 4, (len(sheet), 2)).cumsum(0))
    before, after = (mf.fuse(moved, method).image for method in ("adaptive", "auto"))
    keep("drift", titled(before, "As it is", after), titled(after, "Aligned", after))
    planes = {"Before": clear[0], "After": clear[-1], "Fused": mf.fuse(clear).image}
    keep("clear-cells", *(titled(plane, title, clear) for title, plane in planes.items()))


def tiles() -> None:
    stack = scenes.load("histology").stack
    picture, fused = stack[0].copy(), mf.fuse(stack).image
    picture[:128], picture[:256, :256] = fused[:128], fused[:256, :256]
    picture[::128] = picture[:, ::128] = 255
    keep("tiles", picture[:384])


def movie(result: mf.Fusion) -> None:
    fading = np.array([result.image * 0.7**time for time in range(3)])
    axes = {"axes": f"T{result.axes}", "scale": (600, *result.scale), "units": ("s", *result.units)}
    lapse = replace(result, image=fading, **axes)
    keep("movie", *frames(lapse, *looks_of(lapse), True, False, width=360))


def plate() -> None:
    """Six wells: one plane of each, and below it the result."""
    columns = []
    for number in range(6):
        stack, well = field(number, focus=3 + number % 3, side=160), f"B{number + 2:02}"
        result = mf.fuse(stack, "adaptive")
        plane = mf.fuse(stack, "max", planes="0:1")
        limits = mf.shared_contrast([result])
        before, after = (mf.figure(each, contrast_limits=limits) for each in (plane, result))
        columns.append(np.vstack([lettered(before, (160, 160), None, well), after]))
    keep("plate", *columns)


def report(folder: Path) -> None:
    entries = []
    for number, (row, column) in enumerate(product(range(8), range(12))):
        well = f"{'ABCDEFGH'[row]}{column + 1:02}"
        stack = field(number, FAULTS.get(well, ""), 2 + column / 4 + row / 6, side=128)
        result = mf.fuse(stack, "adaptive").with_notes(*check_stack(stack))
        file = mf.save(result, folder / "screen" / f"{well}.ome.tif")
        entries.append(Entry(f"{well}.tif", [file], "fused", well=well, field=1))
    page, shot = write_report(entries, folder / "screen")[0], folder / "page.png"
    flags = "--headless --no-sandbox --hide-scrollbars --window-size=1200,1130"
    places = f"--user-data-dir={folder / 'browser'}", f"--screenshot={shot}", page.as_uri()
    subprocess.run(["chromium", *flags.split(), *places], check=True, capture_output=True)
    keep("report", np.asarray(Image.open(shot).convert("RGB"))[:1000])


if __name__ == "__main__":
    fused = mf.fuse(cells(), "adaptive").compute()
    keep("panels", mf.figure(fused, panels=True, scale_bar=True, width=1100))
    measuring()
    choosing()
    tiles()
    plate()
    movie(fused)
    with tempfile.TemporaryDirectory() as scratch:
        report(Path(scratch))
