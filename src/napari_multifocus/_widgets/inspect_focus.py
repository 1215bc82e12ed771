"""The Inspect focus widget."""

from functools import partial

import numpy as np
from napari.components import ViewerModel

from .._diagnosis.advice import stops_short
from .._diagnosis.focus_profile import FocusProfile, focus_profile
from .._engine.regions import index_of
from ..viewer._results.fusion_layers import fusion_layers_of
from ..viewer._stacks.source import Source
from ..viewer._stacks.viewport import data_point, go_to_plane, plane_on_view, position_on_view
from .common.choosers import StackChooser
from .common.controls import Text, button, column, main_button, show, tip
from .common.panel import Panel
from .common.plot import FocusPlot
from .common.settings_rows import ChannelRow
from .common.tasks import Report
from .fuse.widget import FuseWidget


class InspectWidget(Panel):
    """Plot focus against Z, suggest the planes to use, and warn of a stack that stops short."""

    title = "Inspect focus"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._measured: tuple[Source, dict[str, int], FocusProfile] | None = None
        self.stack = StackChooser(self)
        self.channel = ChannelRow("Channel", "The channel whose focus is measured.")
        self.measure_button = main_button(
            "Measure focus", self.measure, "Measure how sharp each plane is, at this time point."
        )
        self.plot = FocusPlot()
        self.plot.setToolTip(
            tip(
                "The useful planes are shaded. The dashed line is the height chosen under the "
                "cursor, and the dotted line is the plane on view. Click to go to a plane."
            )
        )
        self.reading, self.warning = Text(), Text()
        self.use_button = button("", self.use_planes, "Set the plane range in the Fuse widget.")
        self.findings = column(self.reading, self.warning, self.use_button)
        self.findings.native.layout().insertWidget(0, self.plot)
        form = column(self.stack.box, self.channel.box)
        self.extend([form, self.measure_button, self.meter, self.findings, self.notice])
        self.locked = [form, self.measure_button]
        self.stack.changed.connect(self._stack_changed)
        self.channel.changed.connect(self._channel_changed)
        self.plot.plane_clicked.connect(self._go_to)
        self.listen(self.viewer.cursor.events.position, self._cursor_moved)
        self.listen(self.viewer.dims.events.point, self._slider_moved)
        self._stack_changed()

    def measure(self) -> None:
        def work(report: Report) -> FocusProfile:
            report.stage("Measuring…")
            return focus_profile(source.stack, position=position, progress=report)

        with self.reporting_errors():
            source = self.stack.source()
            position = position_on_view(self.viewer, source)
            if "C" in source.axes:
                position["C"] = self.channel.choice.value
            self.run(work, partial(self._show, source, position), source.layers)

    def use_planes(self) -> None:
        if self._measured is not None:
            source, _, profile = self._measured
            fuse = FuseWidget.shown_in(self.viewer)
            fuse.stack.choose(source.layers)
            useful = profile.useful_planes
            fuse.planes.first.value, fuse.planes.last.value = useful.start, useful.stop - 1

    def _show(self, source: Source, position: dict[str, int], profile: FocusProfile) -> str:
        self._measured = source, position, profile
        useful, count = profile.useful_planes, len(profile.whole)
        self.plot.whole, self.plot.useful = profile.whole, useful
        self.plot.local = self.plot.chosen = None
        self.use_button.text = f"Use planes {useful.start} to {useful.stop - 1} in Fuse"
        ends = stops_short(profile)
        self.warning.report(ends.message if ends else "", "warning")
        self.reading.report("Point at the picture to see the focus there.")
        show(self.findings, True)
        show(self.use_button, useful != slice(0, count))
        self._slider_moved()
        if not profile.sharpest.any():
            return "No part of the picture has a clear best focus."
        return "All the planes are useful." if useful == slice(0, count) and not ends else ""

    def _cursor_moved(self) -> None:
        if self._measured is None:
            return
        source, position, profile = self._measured
        point = data_point(source.layers[0], source.layout.dims, self.viewer.cursor.position)
        pixel = {letter: round(point[letter]) for letter in "YX"}
        if not all(0 <= at < source.stack.sizes[letter] for letter, at in pixel.items()):
            return
        self.plot.local = profile.at(pixel["Y"], pixel["X"])
        shown = fusion_layers_of(self.viewer.layers, source.layers)
        # A result on disk, or not yet fused, is too slow to ask at every move of the mouse.
        if shown is not None and shown.painter and shown.result.settings["axes"] == source.axes:
            result, what = shown.result, "Height chosen here"
            heights = result.decision if result.height is None else result.height
            chosen = float(heights[index_of(position | pixel, result.map_axes)])
        else:
            chosen, what = float(np.argmax(self.plot.local)), "Sharpest here"
        z = source.axes.index("Z")
        unit = source.stack.units[z]
        physical = f" ({chosen * source.stack.scale[z]:.3g} {unit})" if unit else ""
        self.reading.report(f"{what}: plane {round(chosen, 1):g}{physical}.")
        self.plot.chosen = chosen
        self.plot.update()

    def _slider_moved(self) -> None:
        if self._measured is not None:
            self.plot.plane = plane_on_view(self.viewer, self._measured[0])
            self.plot.update()

    def _go_to(self, plane: int) -> None:
        if self._measured is not None:
            go_to_plane(self.viewer, self._measured[0], plane)

    def _channel_changed(self) -> None:
        if self._measured is not None:
            self.measure()

    def _stack_changed(self) -> None:
        self.cancel()
        self.channel.fit(self.stack.source_if_any())
        self._measured = None
        self.notice.report("")
        show(self.findings, False)
