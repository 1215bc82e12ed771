"""The Align z-stack widget."""

from napari.components import ViewerModel

from .._model import FusionError
from ..viewer._results.fusion_layers import LayerData
from ..viewer._results.layer_list import place
from ..viewer._results.new_stack import aligned_data
from .common.choosers import StackChooser
from .common.controls import Text, column, main_button
from .common.panel import Panel
from .common.settings_rows import AlignRows, ChannelRow
from .common.tasks import Report


class AlignWidget(Panel):
    """Add a copy of a stack whose planes lie on top of each other."""

    title = "Align z-stack"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.stack = StackChooser(self)
        self.channel = ChannelRow(
            "Measure on",
            "The channel in which the motion is measured. All channels are moved alike.",
            without="Automatic",
        )
        self.alignment = AlignRows("similarity")
        self.align_button = main_button("Align", self.align)
        about = Text("Adds a copy of the stack, with every plane moved onto the middle one.")
        form = column(about, self.stack.box, self.channel.box, self.alignment.box)
        self.extend([form, self.align_button, self.meter, self.notice])
        self.locked = [form, self.align_button]
        self.stack.changed.connect(self._stack_changed)
        self._stack_changed()

    def align(self) -> None:
        def work(report: Report) -> list[LayerData]:
            report.stage("Aligning…")
            return aligned_data(source, settings, report)

        with self.reporting_errors():
            source = self.stack.source()
            settings = self.alignment.setting | {"reference_channel": self.channel.setting}
            if not (settings["align"] or settings["match_brightness"]):
                raise FusionError("There is nothing to do. Turn on Align or Match brightness.")
            self.run(work, self._aligned, source.layers)

    def _aligned(self, made: list[LayerData]) -> str:
        self.canvas.show_stack([place(self.viewer, data) for data in made])
        return "Aligned. Move the slider to check that the picture stands still."

    def _stack_changed(self) -> None:
        self.channel.fit(self.stack.source_if_any())
