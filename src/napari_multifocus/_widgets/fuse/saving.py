"""The Fuse widget's ways out: the result, a figure and a movie."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox

from ... import _io
from ..._figures.figure import USUAL_DPI, drawn, in_region, pixels_wide
from ..._figures.movie import frames, time_axis
from ..._io.figures import write_movie, write_picture
from ..._model import Fusion, FusionError
from ...viewer._results.figures import as_displayed
from ...viewer._results.fusion_layers import FusionLayers, layers_of
from ...viewer._stacks.viewport import on_screen
from ..common.controls import Fold, ask_to_save, column, row
from ..common.panel import Panel
from ..common.tasks import Report
from .showing import Showing

_MOST_CANVAS = 8192  # pixels a side, which any graphics card can draw
_KINDS = {
    "result": "OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr);;Raw values of one picture (*.png)",
    "figure": "PNG (*.png);;TIFF (*.tif)",
    "movie": "Movie (*.mp4)",
}


class Saving:
    def __init__(self, panel: Panel, result: Callable[[], FusionLayers], showing: Showing) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self.result, self._showing = result, showing
        help = (
            "Save a picture for a slide or a paper, with the colours and the contrast that you see."
        )
        self.figure_button = panel.button("Save figure…", partial(self.ask, "figure"), help)
        help = "Save the counts to measure on, with the maps, the calibration and the settings."
        self.result_button = panel.button("Save result…", partial(self.ask, "result"), help)
        self.width = FloatSpinBox(max=2000, step=5)
        self.dpi = SpinBox(value=USUAL_DPI, min=30, max=2400, step=50)
        self.width.native.setSpecialValueText("Automatic")
        self.scale_bar = CheckBox(value=True, text="With a scale bar")
        self.region = CheckBox(text="Only the region in view")
        self.panels = CheckBox(text="Channels beside their merge")
        self.steady = CheckBox(text="Steady a movie that shifts")
        self.fps = SpinBox(value=10, min=1, max=120)
        rows = column(
            row(
                "Width, mm",
                self.width,
                help="In print. A journal's column is 85 mm, and its page 170.",
            ),
            row("dpi", self.dpi, help="Dots per inch in print."),
            self.scale_bar,
            self.region,
            self.panels,
            self.steady,
            row("Frames/s", self.fps, help="How fast a movie plays."),
        )
        self.fold = Fold("Figure and movie", rows)
        panel.keep(
            self.width, self.dpi, self.scale_bar, self.region, self.panels, self.steady, self.fps
        )

    def ask(self, what: str) -> None:
        result = self.result().fused
        if what == "movie":
            time_axis(result)
        name = "".join(c if c.isalnum() or c in " -" else "_" for c in result.name).removesuffix(
            "_fused"
        )
        folders = [source.parent for source in result.sources] or [Path()]
        # Not among the planes of a folder, where a picture would be taken for one more.
        folder = folders[0].parent if len(folders) > 1 else folders[0]
        suggestion = folder / f"{name}_{'fused' if what == 'result' else what}"
        if path := ask_to_save(self._panel, f"Save {what}", suggestion, _KINDS[what]):
            self.save_result(path) if what == "result" else self.save_figure(path)

    def save_result(self, path: Path) -> None:
        def done(_: object) -> str:
            if path.suffix.lower() == ".png":
                return f"Saved the raw values as {path.name}, without the maps."
            if shown.previous and shown.previous.saved == path.name:
                shown.previous.changed()
            shown.saved = path.name
            return ""

        shown = self.result()
        result = shown.as_displayed(layers_of(self._viewer.layers, shown, "image"))
        self._panel.run(
            "Saving…", lambda report: _io.save(result, path, overwrite=True, progress=report), done
        )

    def save_figure(self, path: Path) -> None:
        """Of what is on show, which becomes the result if it was the stack. An .mp4 is a movie."""

        def work(report: Report) -> str:
            arguments = result, at, looks, bar, on_show == "Height", report
            if path.suffix.lower() == ".mp4":
                at.pop(time_axis(result), None)
                pictures = frames(*arguments, steady=steady, **layout)
                write_movie(pictures, path, result.sources, overwrite=True, fps=fps, fit=not width)
                return f"Saved the movie as {path.name}."
            picture = drawn(*arguments, **layout) if seen is None else seen[..., :3]
            write_picture(picture, path, result.sources, overwrite=True, dpi=dpi)
            told = " It is a view of the canvas, with no scale bar." * (seen is not None)
            return (
                "Saved the figure as {2}, {1} \N{MULTIPLICATION SIGN} {0} pixels.".format(
                    *picture.shape[:2], path.name
                )
                + told
            )

        shown, on_show = self.result(), self._showing.on_show
        if on_show in ("Stack", None):
            self._showing.show("Result")
        at, looks = as_displayed(self._viewer, shown, by_height=on_show == "Height")
        result, dpi, bar = self._cropped(shown), self.dpi.value, self.scale_bar.value and "auto"
        width = (
            pixels_wide(None, self.width.value or None, dpi)
            if self.width.value or dpi != USUAL_DPI
            else None
        )
        seen = self._canvas_picture(width) if on_show == "3-D" else None
        steady, fps = self.steady.value, self.fps.value
        panels = self.panels.value and len(looks) > 1
        layout: dict[str, Any] = {"panels": panels, "width": width, "tint": self._showing.tint}
        self._panel.run("Drawing…", work, str)

    def _canvas_picture(self, width: int | None) -> np.ndarray:
        seen, camera = self._viewer.screenshot(), self._viewer.scene.camera
        if not width:
            return seen
        zoom, size = camera.zoom, (len(seen) * width // seen.shape[1], width)
        if max(size) > _MOST_CANVAS:
            raise FusionError(
                f"A 3-D figure has at most {_MOST_CANVAS} pixels a side. Lower its dpi."
            )
        camera.zoom = zoom * width / seen.shape[1]
        try:
            return self._viewer.screenshot(size=size)
        finally:
            camera.zoom = zoom

    def _cropped(self, shown: FusionLayers) -> Fusion:
        result, layer = shown.current(), layers_of(self._viewer.layers, shown)[0]
        whole = {letter: slice(0, result.sizes[letter]) for letter in "YX"}
        return in_region(
            result,
            on_screen(self._viewer, layer, shown.layout, whole) if self.region.value else None,
        )
