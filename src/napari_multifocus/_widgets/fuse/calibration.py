"""The Fuse widget's fields for the pixel size and the z step, and for turning the height over."""

import math
import re
from collections.abc import Callable

from magicgui.widgets import CheckBox, Label, LineEdit

from ..._model import FusionError
from ..._model.units import MICROMETRE, Step, converted, sensible, symbol
from ...viewer._results.fusion_layers import FusionLayers, layers_of
from ...viewer._results.layer_list import redraw
from ...viewer._stacks.calibration import calibrate
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import fit_view, go_to_plane, plane_on_view
from ..common.controls import row, tip
from ..common.panel import Panel

Subject = Callable[[], tuple[Source | None, FusionLayers | None]]
"""It gives a stack and its result, either of which may be missing."""


class CalibrationRows:
    def __init__(self, panel: Panel, subject: Subject) -> None:
        self._panel, self._viewer, self._subject = panel, panel.viewer, subject
        self._steps: dict[str, Step] = {}
        self._owner = 0
        self.pixel, self.z_step = LineEdit(), LineEdit()
        help = "For a stack that was taken from the top down: its first plane is the highest."
        self.turned = CheckBox(text="Turn the height over", tooltip=tip(help))
        self.box = row(
            "Pixel size",
            self.pixel,
            Label(value="z step"),
            self.z_step,
            help="The width of a pixel, and the distance between planes: in µm, unless you type "
            "another unit. They apply to the layers and to what you save.",
        )
        for field in (self.pixel, self.z_step):
            field.native.setPlaceholderText("unknown")
            field.native.editingFinished.connect(lambda: panel.attempt(self.apply))
        self.turned.changed.connect(lambda: panel.attempt(self.apply))

    def update(self) -> None:
        """What is being typed stays, unless the stack or its steps have changed."""
        source, shown = self._subject()
        steps = dict[str, Step](X=(1.0, None), Z=(1.0, None))
        known = source.stack if source else shown.fused if shown else None
        if known:
            steps |= {"Z": (shown.fused.z_step, shown.fused.z_unit)} if shown else {}
            steps |= zip(known.axes, zip(known.scale, known.units, strict=True), strict=True)
        self.box.enabled = self.turned.enabled = bool(known)
        self.box[0].value = "Result pixel" if shown and not source else "Pixel size"
        owner = id(source.layers[0] if source else shown)
        if (owner, steps) != (self._owner, self._steps):
            self._owner, self._steps = owner, steps
            self.pixel.value, self.z_step.value = _text(steps["X"]), _text(steps["Z"])
            with self.turned.changed.blocked():
                self.turned.value = steps["Z"][0] < 0

    def apply(self) -> None:
        """Give the stack, and its result, what has been typed."""
        self.update()
        (source, shown), x, z = self._subject(), self._steps["X"], self._steps["Z"]
        if "is not a length" in self._panel.notice.value:
            self._panel.notice.report("")
        pixel, (size, unit) = _typed(self.pixel.value, x, z), _typed(self.z_step.value, z, x)
        steps = dict.fromkeys("YX" * (pixel != x), pixel)
        if (z_step := (math.copysign(size, -self.turned.value or 1), unit)) != z:
            steps["Z"] = z_step
        if not steps or not (source or shown):
            return
        viewer, canvas = self._viewer, self._panel.canvas
        self._panel.notice.report("")
        canvas.give_back()
        self._panel.tidy_up()
        if source is not None:
            plane = plane_on_view(viewer, source)
            with canvas.changing():
                calibrate(source.layers, source.layout, steps)
        if shown is not None and (source is None or shown.fused.settings["axes"] == source.axes):
            shown.recalibrate(steps)
            redraw(viewer, shown)
        if source is not None:
            go_to_plane(viewer, source, plane)
        if "X" in steps:
            fit_view(viewer, layers_of(viewer.layers, shown)[0] if shown else source.layers[0])  # type: ignore[union-attr]
        self.update()


def _text(step: Step) -> str:
    return "{:.4g} {}".format(*sensible((abs(step[0]), step[1]))) if step[1] else ""


def _typed(text: str, now: Step, other: Step) -> Step:
    """In the unit that the stack has already, so that its axes share one."""
    if (text := text.strip()) == _text(now) or not text:
        return now if text or not now[1] else (1.0, None)
    size = math.nan
    unit = next((u for u in (now[1], other[1]) if converted((1, u), "m") > 0), MICROMETRE)
    if found := re.fullmatch(r"(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\.? *(\D*)", text):
        size = converted((float(found[1].replace(",", ".")), symbol(found[2]) or MICROMETRE), unit)
    if not 0 < size < math.inf:
        raise FusionError(f"{text!r} is not a length. Type one above 0, such as 0.325 or 325 nm.")
    return size, unit
