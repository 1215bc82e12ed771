"""The Relief widget: the height as a surface, or as colour."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.components import ViewerModel
from napari.layers import Layer

from .._figures.depth_colours import depth_coloured
from .._figures.relief import MIN_CONFIDENCE, Relief, relief
from ..viewer._results.canvas import TemporaryView
from ..viewer._results.figures import as_displayed, depth_picture_data, relief_data
from ..viewer._results.fusion_layers import Tag
from ..viewer._results.layer_list import place
from ..viewer._stacks.viewport import fit_view
from .common.controls import Choice, Text, button, column, main_button, row, show
from .common.panel import Panel
from .common.result_chooser import ResultChooser
from .common.tasks import Report
from .flatten import FlattenTools

_LABEL_WIDTH = 118
_UNCALIBRATED_DEPTH = 0.1  # of the picture's width
_INVERT = {"Automatic": None, "What is bright": False, "What is dark": True}
_TILT = {"view_direction": (-0.52, -0.83, 0.2), "up_direction": (1, 0, 0)}


class ReliefWidget(Panel):
    """Show a result's height in 3-D, or add a depth-coloured picture for a figure."""

    title = "Relief"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.surface: Layer | None = None
        self.picture: Layer | None = None
        self._temporary_view: TemporaryView | None = None
        self.result = ResultChooser(self, "The result, and the channel, whose height is shown.")
        self.confidence = FloatSpinBox(value=MIN_CONFIDENCE, min=0, max=1, step=0.05)
        self.stretch = FloatSpinBox(value=1, min=-1000, max=1000, step=0.5)
        self.lit = Choice([(name, name) for name in _INVERT])
        self.surface_button = main_button(
            "Show the 3-D relief", self.show_surface, "The fused image, draped over its height."
        )
        self.back_button = button("Back to 2-D", self.tidy_up)
        self.picture_button = button(
            "Add a depth-coloured picture",
            self.add_picture,
            "The fused image coloured by height, with its colour scale. To keep it, use Save "
            "figure in the Fuse widget.",
        )
        self.flatten = FlattenTools(self, self.result)
        figures = column(
            row(
                "Least confidence",
                self.confidence,
                help="Heights that are less certain than this, as in empty background, are filled "
                "from their surroundings. Raise it if the relief has false peaks.",
                width=_LABEL_WIDTH,
            ),
            row(
                "Stretch height",
                self.stretch,
                help="1 is true to scale for a calibrated stack. If the relief is inside out, "
                "tick Turn the height over in the Fuse widget.",
                width=_LABEL_WIDTH,
            ),
            self.surface_button,
            self.back_button,
            row(
                "Light up",
                self.lit,
                help="What takes the colour in the depth-coloured picture: bright things, as in "
                "fluorescence, or dark things, as in brightfield.",
                width=_LABEL_WIDTH,
            ),
            self.picture_button,
        )
        about = Text("The height at which each pixel is sharp, at the time point on view.")
        form = column(about, self.result.box, figures, self.flatten.fold)
        # Both at once would not fit a laptop.
        self.flatten.fold.header.native.toggled.connect(lambda is_open: show(figures, not is_open))
        self.extend([form, self.meter, self.notice])
        self.locked = [form]
        show(self.back_button, False)
        self.result.changed.connect(self._suggest_stretch)
        self.stretch.changed.connect(self._restretch)
        self._suggest_stretch()

    def show_surface(self) -> None:
        self._make(relief, self._surface_made, all_channels=True)

    def add_picture(self) -> None:
        make = partial(depth_coloured, invert=_INVERT[self.lit.value])
        self._make(make, self._picture_made, all_channels=False)

    def tidy_up(self) -> None:
        if self._temporary_view is not None:
            self.canvas.give_back(self._temporary_view)

    def _back_in_2d(self) -> None:
        self._temporary_view = self.surface = None
        show(self.back_button, False)
        self.notice.report("")

    def _make(
        self, make: Callable[..., Any], done: Callable[[Tag, Any], str], *, all_channels: bool
    ) -> None:
        def work(report: Report) -> Any:
            report.stage("Working out the heights…")
            return make(result, min_confidence=least, **displayed)

        with self.reporting_errors():
            self.tidy_other_panels()
            self.tidy_up()
            tag, least = self.result.tag(), self.confidence.value
            result = tag.shown.current()
            displayed = as_displayed(self.viewer, tag, all_channels=all_channels)
            self.run(work, partial(done, tag))

    def _surface_made(self, tag: Tag, mesh: Relief) -> str:
        self.canvas.prepare_for(tag.shown)
        # Alone, since in 3-D napari would load the whole stack to draw it.
        self._temporary_view = self.canvas.lend(
            TemporaryView(self._back_in_2d, self.later, camera=True), alone=()
        )
        made = relief_data(self.viewer, tag, mesh, self.stretch.value or 1)
        self.surface = place(self.viewer, made)
        self._temporary_view.own.append(self.surface)
        self.canvas.set_visible([self.surface], True)
        with self.canvas.changing():
            self.viewer.dims.order = range(self.viewer.dims.ndim)
            self.viewer.dims.ndisplay = 3
        self.viewer.scene.camera.set_view_direction(**_TILT)
        self.viewer.fit_to_view(margin=0.02)
        show(self.back_button, True)
        return self._caveat(tag) or "Drag the picture to turn it."

    def _picture_made(self, tag: Tag, picture: np.ndarray) -> str:
        self.canvas.flip(tag.shown, to_result=True)
        made, old = depth_picture_data(tag, picture), self.picture
        is_same = old is not None and old in self.viewer.layers and old.name == made[1]["name"]
        self.picture = place(self.viewer, made, old if is_same else None)
        self.canvas.show([self.picture])
        self.viewer.layers.selection.active = self.picture
        fit_view(self.viewer, self.picture)
        return self._caveat(tag)

    def _caveat(self, tag: Tag) -> str:
        result = tag.shown.result
        if result.height is None:
            return (
                f"{result.settings['method']} gives no height, so this shows its decision, which "
                "is rougher. Fuse with adaptive for a true relief."
            )
        return "" if result.z_unit else "The z step is unknown, so heights are not to scale."

    def _suggest_stretch(self) -> None:
        if self.result.is_empty:
            return
        result = self.result.tag().shown.result
        x = result.axes.index("X")
        width, depth = result.image.shape[x] * result.scale[x], result.plane_count * result.z_step
        suggested = min(
            max(round(abs(_UNCALIBRATED_DEPTH * width / depth), 2), 0.01), self.stretch.max
        )
        with self.stretch.changed.blocked():
            self.stretch.value = 1 if result.z_unit else suggested

    def _restretch(self) -> None:
        if self.surface is not None and self.stretch.value:
            _, dy, dx = self.surface.scale
            self.surface.scale = abs(dy) * self.stretch.value, dy, dx
