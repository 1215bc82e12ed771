"""The Fuse widget's plot of focus against Z, which suggests the planes to use."""

from functools import partial

import numpy as np

from ..._diagnosis.advice import stops_short
from ..._diagnosis.focus_profile import FocusProfile, focus_profile
from ..._engine.regions import index_of
from ..._model.units import sensible
from ...viewer._results.fusion_layers import fusion_layers_of
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import data_point, go_to_plane, plane_on_view, position_on_view
from ..common.choosers import StackChooser
from ..common.controls import Choice, Fold, Text, column, tip
from ..common.panel import Panel
from .form import Form
from .plot import FocusPlot


class Profile:
    """It measures when its fold is opened, at the time point on view."""

    def __init__(self, panel: Panel, chooser: StackChooser, form: Form, channel: Choice) -> None:
        self._panel, self._viewer, self._chooser = panel, panel.viewer, chooser
        self._form, self._channel = form, channel
        self._measured: tuple[Source, dict[str, int], FocusProfile] | None = None
        self.plot, self.reading = FocusPlot(), Text()
        help = "The dashed line is the height chosen under the cursor. Click to go to a plane."
        self.plot.setToolTip(tip(help))
        self.use_button = panel.button("Use the shaded planes", self._use_planes)
        self.fold = Fold("Focus against Z", column(self.use_button, self.reading), self.plot)
        for signal in (self.fold.toggled, channel.changed):
            signal.connect(lambda: panel.attempt(self._measure))
        chooser.changed.connect(lambda: self.fold.set_open(False))
        self.plot.plane_clicked.connect(
            lambda z: self._measured and go_to_plane(self._viewer, self._measured[0], z)
        )
        panel.listen(self._viewer.cursor.events.position, self._cursor_moved)
        panel.listen(self._viewer.dims.events.point, self._slider_moved)

    def _measure(self) -> None:
        self._measured = self.plot.whole = self.plot.local = self.plot.chosen = None
        if self.fold.is_open:
            source = self._chooser.source()
            at = position_on_view(self._viewer, source) | (
                {"C": self._channel.value} if "C" in source.axes else {}
            )
            work = partial(focus_profile, source.stack, position=at)
            self._panel.run(
                "Measuring…",
                lambda report: work(progress=report),
                partial(self._show, source, at),
                source.layers,
            )

    def _use_planes(self) -> None:
        if self._measured is not None:
            self._form.first.value = self.plot.useful[0]
            self._form.last.value = self.plot.useful[-1]

    def _show(self, source: Source, position: dict[str, int], profile: FocusProfile) -> str:
        self._measured = source, position, profile
        self.plot.whole = profile.whole
        self.plot.useful = range(len(profile.whole))[profile.useful_planes]
        self.reading.report("Point at the picture to see the focus there.")
        self._slider_moved()
        if ends := stops_short(profile):
            return ends.message
        return "" if profile.sharpest.any() else "No part of the picture has a clear best focus."

    def _cursor_moved(self) -> None:
        if self._measured is None:
            return
        source, position, profile = self._measured
        point = data_point(source.layers[0], source.layout.dims, self._viewer.cursor.position)
        pixel = {letter: round(point[letter]) for letter in "YX"}
        if not all(0 <= at < source.stack.sizes[letter] for letter, at in pixel.items()):
            return
        self.plot.local = profile.at(pixel["Y"], pixel["X"])
        chosen, what = float(np.argmax(self.plot.local)), "Sharpest here"
        shown = fusion_layers_of(self._viewer.layers, source.layers)
        # A result on disk, or not yet fused, is too slow to ask at every move of the mouse.
        if shown is not None and shown.painter and shown.result.settings["axes"] == source.axes:
            result, what = shown.result, "Height chosen here"
            heights = result.decision if result.height is None else result.height
            chosen = float(heights[index_of(position | pixel, result.map_axes)])
        z = source.axes.index("Z")
        height, unit = sensible((chosen * source.stack.scale[z], source.stack.units[z]))
        self.reading.report(
            f"{what}: plane {round(chosen, 1):g}{f' ({height:.3g} {unit})' * bool(unit)}."
        )
        self.plot.chosen = chosen
        self.plot.update()

    def _slider_moved(self) -> None:
        if self._measured is not None:
            self.plot.plane = plane_on_view(self._viewer, self._measured[0])
            self.plot.update()
