"""Make the pictures that open the pages on figures, measuring, movies and the report.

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
sys.path.append(str(ROOT / "tests" / "fixtures"))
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


def movie(result: mf.Fusion) -> None:
    fading = np.array([result.image * 0.7**time for time in range(3)])
    axes = {"axes": f"T{result.axes}", "scale": (600, *result.scale), "units": ("s", *result.units)}
    lapse = replace(result, image=fading, **axes)
    keep("movie", *frames(lapse, *looks_of(lapse), True, False, width=360))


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
    movie(fused)
    with tempfile.TemporaryDirectory() as scratch:
        report(Path(scratch))
