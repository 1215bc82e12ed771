"""The Fuse widget's fields for the pixel size and the z step, and for turning the height over."""

import math

from magicgui.widgets import CheckBox, Label, LineEdit
from qtpy.QtWidgets import QSizePolicy

from ..._io.units import MICROMETRE, UNCALIBRATED, Step
from ..._model import FusionError
from ...viewer._results.fusion_layers import fusion_layers_of
from ...viewer._results.layer_list import redraw
from ...viewer._stacks.calibration import calibrate
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import fit_view, go_to_plane, plane_on_view
from ..common.choosers import StackChooser
from ..common.controls import row, tip
from ..common.panel import Panel


class CalibrationRows:
    def __init__(self, panel: Panel, chooser: StackChooser) -> None:
        self._panel, self._viewer, self._chooser = panel, panel.viewer, chooser
        self.pixel, self.z_step, self._unit = LineEdit(), LineEdit(), Label()
        self.turned = CheckBox(
            text="Turn the height over",
            tooltip=tip(
                "For a stack that was taken from the top down: its first plane is the highest."
            ),
        )
        self.box = row(
            "Pixel size",
            self.pixel,
            Label(value="z step"),
            self.z_step,
            self._unit,
            help="The width of a pixel, and the distance between planes. Type them in if the files "
            "do not give them. They apply to the layers and to what you save, but the stack's own "
            "files are not changed.",
        )
        self._shown: dict[str, str] = {}
        for field in (self.pixel, self.z_step):
            field.native.setPlaceholderText("unknown")
            field.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            field.native.editingFinished.connect(self.apply)
        self.turned.changed.connect(self.apply)
        chooser.changed.connect(self._display)
        panel.listen(self._viewer.layers.events, self._layer_event)
        self._display()

    def apply(self) -> None:
        """Give the stack, and its result, what has been typed."""
        source = self._chooser.source_if_any()
        if source is None or self._typed() == self._shown:
            return
        with self._panel.reporting_errors():
            try:
                self._calibrate(source, self._steps(source))
            finally:
                self._display()

    def _typed(self) -> dict[str, str]:
        sign = "-" if self.turned.value else ""
        return {"X": self.pixel.value.strip(), "Z": sign + self.z_step.value.strip()}

    def _steps(self, source: Source) -> dict[str, Step]:
        steps, typed = {}, self._typed()
        units = dict(zip(source.axes, source.stack.units, strict=True))
        if typed["X"] != self._shown["X"]:
            steps["Y"] = steps["X"] = _step(typed["X"], units["X"] or units["Z"])
        if typed["Z"] != self._shown["Z"]:
            z = source.axes.index("Z")
            size, unit = source.stack.scale[z], units["Z"]
            if typed["Z"].lstrip("-") != self._shown["Z"].lstrip("-"):
                size, unit = _step(self.z_step.value.strip(), unit or units["X"])
            steps["Z"] = -abs(size) if self.turned.value else abs(size), unit
        return steps

    def _calibrate(self, source: Source, steps: dict[str, Step]) -> None:
        viewer, canvas = self._viewer, self._panel.canvas
        self._panel.tidy_other_panels()
        self._panel.tidy_up()
        plane, shown = plane_on_view(viewer, source), fusion_layers_of(viewer.layers, source.layers)
        with canvas.changing():
            calibrate(source.layers, source.layout, steps)
        source = Source(source.layers, source.axes)
        if shown is not None and shown.fused.settings["axes"] == source.axes:
            shown.recalibrate(source)
            own = redraw(viewer, shown)
            if not (canvas.showing(own) or canvas.showing(source.layers)):
                canvas.show_result(shown)  # in the place of a picture with the old heights
        go_to_plane(viewer, source, plane)
        if "X" in steps:
            fit_view(viewer, source.layers[0])
        self._chooser.describe()

    def _layer_event(self, event: object) -> None:
        if getattr(event, "type", "") in ("scale", "units") and not self._panel.canvas.is_changing:
            self._display()

    def _display(self) -> None:
        source = self._chooser.source_if_any()
        self.box.enabled = source is not None
        if source is None:
            return
        stack, units = source.stack, []
        for field, letter in ((self.pixel, "X"), (self.z_step, "Z")):
            size, unit = (
                stack.scale[stack.axes.index(letter)],
                stack.units[stack.axes.index(letter)],
            )
            field.value = f"{abs(size):.5g}" if unit else ""
            units += [unit] if unit else []
        with self.turned.changed.blocked():
            self.turned.value = size < 0
        self._unit.value = ", ".join(dict.fromkeys(units)) or MICROMETRE
        self._shown = self._typed()


def _step(text: str, unit: str | None) -> Step:
    if not text:
        return UNCALIBRATED
    try:
        size = float(text.replace(",", "."))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise FusionError(f"{text!r} is not a size. Type a number above 0, such as 0.325.")
    return size, unit or MICROMETRE
