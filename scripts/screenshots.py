"""Make the README's and the tutorial's pictures in docs/images, from the sample stacks.

xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/screenshots.py
"""

import contextlib
import tempfile
import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image, ImageDraw
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import napari_multifocus as mf
from napari_multifocus._widgets.common.panel import open_panel
from napari_multifocus.viewer._plugin import samples
from napari_multifocus.viewer._results.fusion_layers import results_in

PLUGIN = "napari-multifocus"
IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
WINDOW, WIDTH_SAVED = (1366, 730), 1100


def settle(widget: Any = None, seconds: float = 0.5) -> None:
    """Let napari draw, and wait for the widget's run."""
    end = time.monotonic() + seconds
    while (is_busy := widget is not None and widget.busy) or time.monotonic() < end:
        end = time.monotonic() + seconds if is_busy else end
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)


def dock(viewer: napari.Viewer, title: str) -> Any:
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]
    settle()
    return widget


def shoot(viewer: napari.Viewer, name: str, widget: Any = None) -> None:
    settle(widget)
    picture = Image.fromarray(np.ascontiguousarray(viewer.window.screenshot(flash=False)[..., :3]))
    picture.thumbnail((WIDTH_SAVED, WIDTH_SAVED), Image.Resampling.LANCZOS)
    picture.save(IMAGES / f"{name}.jpg", quality=80, optimize=True)


def before_and_after(plane: np.ndarray, fused: np.ndarray) -> None:
    gap = np.full((len(plane), 8, 3), 255, np.uint8)
    picture = Image.fromarray(np.hstack([plane, gap, fused]))
    for left, text in ((0, "One plane"), (plane.shape[1] + gap.shape[1], "Fused")):
        ImageDraw.Draw(picture).text((left + 10, 6), text, "black", font_size=20)
    picture.save(IMAGES / "before-after.jpg", quality=88, optimize=True)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(*WINDOW)
    fuse = dock(viewer, "Fuse z-stack")
    viewer.open_sample(PLUGIN, "pond_water")
    settle()
    viewer.fit_to_view()
    viewer.cursor.position = (21, 70, 66)
    while fuse.ahead.task.running:
        settle()
    shoot(viewer, "stack")
    fuse.fuse()
    shoot(viewer, "fused", fuse)
    stack, fused = (np.asarray(layer.data) for layer in viewer.layers[:2])
    before_and_after(stack[len(stack) // 2], fused)

    fuse.showing.show("Height")
    shoot(viewer, "depth", fuse)
    fuse.showing.show("Result")

    fuse.profile.fold.set_open(True)
    settle(fuse)
    viewer.cursor.position = (21, 132, 266)
    shoot(viewer, "inspect")
    fuse.profile.fold.set_open(False)

    compare, camera = dock(viewer, "Compare methods"), viewer.scene.camera
    camera.center, camera.zoom = (0, 92, 108), 3 * camera.zoom
    compare.compare()
    shoot(viewer, "compare", compare)
    compare.tidy_up()

    retouch = dock(viewer, "Retouch")
    retouch.start()
    viewer.dims.current_step = (11, 0, 0)
    retouch.brush.value = 60
    camera.center, camera.zoom = (0, 82, 80), 2.6
    for x in range(150, 235, 5):
        retouch.retouch_view.labels.paint((205, x), retouch.retouch_view.labels.selected_label)
    shoot(viewer, "retouch")
    retouch.discard()
    retouch.tidy_up()

    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "cells")
    open_panel(viewer, fuse.title)
    settle()
    fuse.form.channel.value = 0
    fuse.fuse()
    settle(fuse)
    (shown,) = results_in(viewer.layers)
    figure = Image.fromarray(mf.figure(shown.result, scale_bar=True))
    figure.save(IMAGES / "figure.jpg", quality=85, optimize=True)
    fuse.showing.stretch.value = 3
    fuse.showing.fold.set_open(True)
    settle()
    fuse.showing.show("3-D")
    settle(fuse, 2)
    shoot(viewer, "relief", fuse)

    fuse.tidy_up()
    fuse.showing.fold.set_open(False)
    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "tile_scan")
    fuse.fuse()
    settle(fuse)
    viewer.layers[-1].visible = True
    shoot(viewer, "tile-scan", fuse)

    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "epithelium")
    fuse.fuse()
    settle(fuse)
    while fuse.account.task.running:
        settle()
    shoot(viewer, "offer")
    fuse.account.buttons["layers"].native.click()
    settle(fuse)
    fuse.form.options["offset"].value = "0,4"
    fuse.fuse()
    settle(fuse)
    fuse.sheet.fold.set_open(True)
    settle(seconds=3)  # for the cross-section
    viewer.fit_to_view()
    shoot(viewer, "sheet")

    viewer.layers.clear()
    batch = dock(viewer, "Batch")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, make in (("cells", samples.cells), ("pond", samples.pond_water)):
            mf.save(make(), f"night/{name}.ome.tif")
        batch.inputs.value, batch.output.value = "night", "night_fused"
        batch.fuse_all()
        settle(batch)
        batch.results_button.native.click()
        shoot(viewer, "batch")
    viewer.close()


if __name__ == "__main__":
    main()
