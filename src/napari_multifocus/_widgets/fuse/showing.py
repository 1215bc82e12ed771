"""The Fuse widget's switch between a stack, its result, that by height, and its relief."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import FloatSpinBox, Widget

from ..._figures.depth_colours import reduction, tinted
from ..._figures.relief import MIN_CONFIDENCE, relief
from ..._model import Fusion
from ...viewer._results.figures import as_displayed, depth_picture_data, relief_data
from ...viewer._results.fusion_layers import FusionLayers, layers_of
from ...viewer._results.layer_list import place
from ...viewer._stacks.viewport import fit_view, is_zoomed_in
from ..common.controls import Choice, Fold, column, row
from ..common.panel import Panel

_VIEWS = {
    "Stack": "The planes before fusing. Shift+B flips between Stack and Result.",
    "Result": "The fused image. Shift+B flips between Stack and Result.",
    "Height": "The fused image, coloured by the height at which each pixel is sharp.",
    "3-D": "The fused image, draped over its height. Drag it to turn it.",
}
_PRESSED = "QPushButton:checked { background-color: #007acc; color: white; }"
_LIT = [("Automatic", "auto"), ("What is bright", False), ("What is dark", True)]
_UNCALIBRATED_DEPTH = 0.1  # of the picture's width
_TILT = {"view_direction": (-0.52, -0.83, 0.2), "up_direction": (1, 0, 0)}


class Showing:
    """The buttons follow the layers: none is down while something else is on the canvas."""

    def __init__(
        self, panel: Panel, result: Callable[[], FusionLayers | None], turn_over: Widget
    ) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._canvas, self._result = panel.canvas, result
        self._made: tuple[str, FusionLayers, Any] | None = None
        self.buttons = {
            name: panel.button(name, partial(self.show, name), help)
            for name, help in _VIEWS.items()
        }
        for each in self.buttons.values():
            each.native.setCheckable(True)
            each.native.setStyleSheet(_PRESSED)
        self.box = row("Show", *self.buttons.values(), width=40)
        self.confidence = FloatSpinBox(value=MIN_CONFIDENCE, min=0, max=1, step=0.05)
        self.stretch, self.lit = FloatSpinBox(value=1, min=0.01, max=1000, step=0.5), Choice(_LIT)
        help = "Less certain heights are filled from around. Raise it if there are false peaks."
        rows = column(
            row("Least confidence", self.confidence, help=help, width=118),
            row(
                "Stretch in 3-D",
                self.stretch,
                help="1 is true to scale, if the z step is known.",
                width=118,
            ),
            row("Light up", self.lit, help="What takes the colour of its height.", width=118),
            turn_over,
        )
        self.fold = Fold("Height and 3-D", rows)
        panel.keep(self.confidence, self.stretch, self.lit)
        self._redrawing = panel.new_timer(150, self.redraw)
        for control in (self.confidence, self.stretch, self.lit):
            control.changed.connect(lambda: self._redrawing.start())
        panel.listen(self._viewer.dims.events.point, self._slider_moved)
        self._viewer.bind_key("Shift-B", self._key_pressed, overwrite=True)

    @property
    def on_show(self) -> str | None:
        if self._made or (shown := self._result()) is None:
            return self._made and self._made[0]
        own = {
            "Stack": self._canvas.stack_of(shown),
            "Result": layers_of(self._viewer.layers, shown),
        }
        return next((name for name, layers in own.items() if self._canvas.showing(layers)), None)

    @property
    def result(self) -> FusionLayers | None:
        """The one whose height is on show."""
        return self._made and self._made[1]

    @property
    def tint(self) -> tuple[float, bool | None]:
        """The least confidence that takes a colour, and whether to light up what is dark."""
        return self.confidence.value, None if self.lit.value == "auto" else self.lit.value

    def update(self) -> None:
        shown, on_show = self._result(), self.on_show
        has = bool(shown and layers_of(self._viewer.layers, shown, "image"))
        for name, each in self.buttons.items():
            each.enabled = bool(shown and self._canvas.stack_of(shown)) if name == "Stack" else has
            each.native.setChecked(name == on_show)

    def show(self, name: str) -> None:
        if (shown := self._result()) is None:
            return
        if name in ("Stack", "Result"):
            self._canvas.flip(shown, to_result=name == "Result")
        else:
            result, (least, invert) = shown.current(), self.tint
            at, looks = as_displayed(self._viewer, shown, by_height=name == "Height")
            make: Any = partial(relief, result, position=at, min_confidence=least, looks=looks)
            if name == "Height":
                make = partial(tinted, result, at, least, looks, invert, reduction(result))
            self._panel.run(
                "Working out the heights…", lambda _: make(), partial(self._lay, name, shown, at)
            )
        self.update()

    def redraw(self) -> None:
        if self._made is not None:
            self.show(self._made[0])

    def _lay(self, name: str, shown: FusionLayers, at: Any, made: Any) -> str:
        viewer, result = self._viewer, shown.fused
        self._canvas.flip(shown, to_result=True)
        is_close = is_zoomed_in(viewer, layers_of(viewer.layers, shown)[0])
        # Alone, since in 3-D napari would load the whole stack to draw it.
        view = self._panel.borrow(
            self._ended,
            alone=(),
            camera=name == "3-D",
            needs=layers_of(viewer.layers, shown, "image"),
        )
        self._made = name, shown, at
        if name == "Height":
            for layer in layers_of(viewer.layers, shown, "height"):  # so that there is one scale
                layer.contrast_limits = made[1]
            made = depth_picture_data(shown, made[0], *made[1])
        else:
            made = relief_data(viewer, shown, made, self.stretch.value * _usual_stretch(result))
        view.own = [place(viewer, made)]
        self._canvas.set_visible(view.own, True)
        if name == "3-D":
            with self._canvas.changing():
                viewer.dims.order, viewer.dims.ndisplay = range(viewer.dims.ndim), 3
            viewer.scene.camera.set_view_direction(**_TILT)
            viewer.fit_to_view(margin=0.02)
        elif not is_close:
            fit_view(viewer, view.own[0])
        self.update()
        if result.height is None:
            return "This method gives only whole planes. Best picture gives a finer height."
        return "" if result.z_unit else "The z step is unknown, so heights are not to scale."

    def _ended(self) -> None:
        if self._made and (fused := layers_of(self._viewer.layers, self._made[1], "image")):
            self._viewer.layers.selection.active = fused[0]
            if self._made[0] == "Height" and not is_zoomed_in(self._viewer, fused[0]):
                fit_view(self._viewer, fused[0])  # without the scale below it
        self._made = None
        self._panel.notice.report("")

    def _slider_moved(self) -> None:
        if (
            self._made
            and not self._canvas.is_changing
            and layers_of(self._viewer.layers, self._made[1])
        ):
            name, shown, at = self._made
            if name == "Height" and as_displayed(self._viewer, shown)[0] != at:
                self._redrawing.start()

    def _key_pressed(self, _viewer: object) -> None:
        self._panel.attempt(lambda: self.show("Stack" if self.on_show == "Result" else "Result"))


def _usual_stretch(result: Fusion) -> float:
    width = result.sizes["X"] * result.scale[result.axes.index("X")]
    return (
        1
        if result.z_unit
        else abs(_UNCALIBRATED_DEPTH * width / result.plane_count / result.z_step)
    )
