"""The Fuse widget's ways out: the result, a figure, and the words for a paper."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtGui import QAction
from qtpy.QtWidgets import QApplication, QMenu

from ... import _io
from ..._figures.figure import drawn
from ..._figures.methods_text import methods_text
from ..._io.saving import save_picture
from ..._model import Fusion, FusionError
from ...viewer._results.figures import as_displayed
from ...viewer._results.fusion_layers import FusionLayers, Tag, layers_of
from ..common.controls import ask_to_save, button
from ..common.panel import Panel
from ..common.tasks import Report

_RESULT_FILES = "OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr);;Raw values of one picture (*.png)"


class Saving:
    def __init__(self, panel: Panel, result: Callable[[], FusionLayers | None]) -> None:
        self._panel, self._viewer, self._result = panel, panel.viewer, result
        self.result_button = button(
            "Save result…",
            self._ask_and_save,
            "Save the fused image with its maps, its calibration and the settings that made it.",
        )
        self.figure_button = button(
            "Save figure",
            self._offer_figures,
            "Save a picture for a slide, with the colours and the contrast that you see.",
        )
        self.figure_menu = QMenu(self.figure_button.native)
        self.figure_menu.addAction("As displayed…", lambda: self._ask_and_save_figure(False))
        self.figure_menu.addAction("Coloured by height…", lambda: self._ask_and_save_figure(True))
        self.figure_menu.addSeparator()
        self.scale_bar = QAction("With a scale bar, if the pixel size is known", self.figure_menu)
        self.figure_menu.addAction(self.scale_bar)
        self.scale_bar.setCheckable(True)
        self.scale_bar.setChecked(True)
        self.scale_bar.toggled.connect(lambda _: panel.later(self._offer_figures))

    def update(self) -> None:
        self.result_button.enabled = self.figure_button.enabled = self._result() is not None

    def save_result(self, path: Path) -> None:
        def work(report: Report) -> None:
            report.stage("Saving…")
            _io.save(result, path, overwrite=True, progress=report)

        with self._panel.reporting_errors():
            result = self._displayed()
            self._panel.run(work, lambda _: f"Saved as {path.name}.")

    def save_figure(self, path: Path, *, scale_bar: bool = False, depth: bool = False) -> None:
        def work(report: Report) -> None:
            report.stage("Drawing the figure…")
            picture = drawn(result, **view, scale_bar=scale_bar, depth=depth, progress=report)
            save_picture(picture, path, result.sources, overwrite=True)

        with self._panel.reporting_errors():
            shown = self._shown()
            result, channels = shown.current(), shown.map_channels
            tag = Tag(
                shown, "height", channels[min(shown.maps_of or 0, len(channels) - 1)], None, ""
            )
            view = as_displayed(self._viewer, tag, all_channels=not depth)
            self._panel.run(work, lambda _: f"Saved the figure as {path.name}.")

    def copy_methods_text(self) -> None:
        with self._panel.reporting_errors():
            text = methods_text(self._shown().current())
            QApplication.clipboard().setText(text)  # type: ignore[union-attr]
            self._panel.notice.report("Two sentences for a paper's methods are on the clipboard.")

    def _shown(self) -> FusionLayers:
        if (shown := self._result()) is None:
            raise FusionError("There is no result yet. Press Fuse first.")
        return shown

    def _displayed(self) -> Fusion:
        shown = self._shown()
        return shown.as_displayed(layers_of(self._viewer.layers, shown, "image"))

    def _suggestion(self, ending: str) -> Path:
        result = self._shown().fused
        name = "".join(c if c.isalnum() or c in " -" else "_" for c in result.name)
        folders = [source.parent for source in result.sources] or [Path()]
        # Not among the planes of a folder, where a picture would be taken for one more.
        return (folders[0].parent if len(folders) > 1 else folders[0]) / f"{name}_{ending}"

    def _offer_figures(self) -> None:
        native = self.figure_button.native
        self.figure_menu.popup(native.mapToGlobal(native.rect().bottomLeft()))

    def _ask_and_save(self) -> None:
        if path := ask_to_save(
            self._panel, "Save result", self._suggestion("fused"), _RESULT_FILES
        ):
            self.save_result(path)

    def _ask_and_save_figure(self, depth: bool) -> None:
        result = self._shown().fused
        bar = self.scale_bar.isChecked() and bool(result.units[result.axes.index("X")])
        if path := ask_to_save(
            self._panel, "Save figure", self._suggestion("figure"), "PNG (*.png)"
        ):
            self.save_figure(path, scale_bar=bar, depth=depth)
