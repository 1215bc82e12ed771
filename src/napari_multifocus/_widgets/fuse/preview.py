"""The Fuse widget's look ahead: compiling early, the time a run will take, and the preview."""

from collections.abc import Callable
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox

from ..._diagnosis.choosing import choose
from ..._engine.regions import Region
from ..._engine.settings import Settings
from ..._engine.warm_up import is_warm, made_up, warm_up
from ..._interactive.preview import Preview, Previewer
from ..._interactive.time_estimate import duration_text, foreseen_seconds
from ..._model import FusionError, Stack
from ...viewer._results.canvas import TemporaryView
from ...viewer._results.layer_list import frame, picture_data, place
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import is_from_top, region_on_view
from ..common.choosers import StackChooser
from ..common.controls import Text, tip
from ..common.panel import Panel
from ..common.tasks import Report

_WORTH_SAYING, _LONG = 5, 120  # seconds
_TYPICAL = Stack(np.zeros((2, 1, 1), np.uint16))  # what to compile for while no stack is open


def compile_first(stack: Stack, settings: Settings, report: Report) -> None:
    """Wait for what the run needs to be compiled, and say that this is what the wait is for."""
    if not is_warm(stack, settings):
        report.stage("Compiling for this computer. Only the first time is slow…")
        if settings != settings.completed():
            choose(made_up(stack, settings, edge=128, planes=7), Settings())
        warm_up(stack, settings)


def _foresee(stack: Stack, settings: Settings, report: Report) -> float:
    compile_first(stack, settings, report)
    return foreseen_seconds(stack, settings, report)


class LookAhead:
    """The Preview box, and the line that says how long a run will take."""

    def __init__(
        self, panel: Panel, chooser: StackChooser, settings: Callable[[], Settings]
    ) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._chooser, self._settings = chooser, settings
        self._asked: tuple[Region, Settings] | None = None
        self.view: TemporaryView | None = None
        help = "Fuse only what you see, and again whenever you move the view or change a setting."
        self.switch = CheckBox(text="Preview the region on screen", tooltip=tip(help))
        self.line = Text()
        self.task = panel.new_task(lambda report: self.line.report(report.text or self.line.value))
        self._timer = panel.new_timer(100, self._look)
        self.switch.changed.connect(lambda: panel.later(self._switched))
        chooser.changed.connect(lambda: setattr(self.switch, "value", False))
        camera = self._viewer.scene.camera
        for emitter in (camera.events.center, camera.events.zoom, self._viewer.dims.events.point):
            panel.listen(emitter, self._view_moved)

    def settings_changed(self) -> None:
        self.pause()
        self._timer.start()

    def pause(self) -> None:
        """Leave the processor to a full run."""
        self._asked = None
        self._timer.stop()
        self.task.cancel()
        self.line.report("")

    def _view_moved(self) -> None:
        if self.view is not None:
            self._timer.start()

    def _switched(self) -> None:
        source, canvas = self._chooser.source_if_any(), self._panel.canvas
        if self.view is not None and not self.switch.value:
            canvas.give_back(self.view)
        elif self.view is None and self.switch.value and source is not None:
            if not is_from_top(self._viewer, source.layout):
                canvas.show_stack(source.layers)
                canvas.look_from_top(source.layout)
            self.view, self._previewer = self._panel.borrow(self._ended), Previewer(source.stack)
            self.settings_changed()

    def _ended(self) -> None:
        self.view, self.switch.value = None, False
        del self._previewer  # with the pixels that it holds
        self.pause()

    def _look(self) -> None:
        if self._panel.busy:
            return
        try:
            source, settings = self._chooser.source_if_any(), self._settings()
            if source and self.view:
                self._preview(source, region_on_view(self._viewer, source), settings)
                return
        except FusionError as error:  # an option is half typed, or the stack is off the screen
            self.pause()
            self.line.report(str(error) * self.switch.value, "warning")
            return
        work = (
            partial(_foresee, source.stack, settings)
            if source
            else partial(_foresee, _TYPICAL, Settings())
        )
        self.task.start(
            work, lambda seconds, _: self._tell("", seconds), lambda _: self.line.report("")
        )

    def _preview(self, source: Source, region: Region, settings: Settings) -> None:
        def work(report: Report) -> Preview:
            compile_first(source.stack, settings, report)
            report.stage("Previewing…")
            return previewer.fuse(previewer.affordable(region, settings, report), settings, report)

        def done(preview: Preview, _: list[str]) -> None:
            self._show(source, preview)
            part = "This is a preview" + " of the middle" * (preview.region != region)
            self._tell(f"{part}, which cannot be saved. ", preview.full_seconds)

        if self._asked != (region, settings):
            self._asked, previewer = (region, settings), self._previewer
            self.task.start(work, done, lambda why: self.line.report(why, "error"))

    def _show(self, source: Source, preview: Preview) -> None:
        assert self.view is not None
        result, selected = preview.result, list(self._viewer.layers.selection)
        made = picture_data(source, [result.image], result.axes, "preview", preview.region)
        made[0][1]["blending"] = "translucent_no_depth"  # so that it covers the stack
        old = self.view.own or [None] * len(made)
        self.view.own = [place(self._viewer, *two) for two in zip(made, old, strict=True)]
        self._panel.canvas.set_visible(self.view.own, True)
        frame(self.view.own[0])
        self._viewer.layers.selection = [x for x in selected if x in self._viewer.layers]

    def _tell(self, before: str, seconds: float) -> None:
        text = f"{before}Fusing it all will take {duration_text(seconds)}."
        is_said = bool(before) or seconds >= _WORTH_SAYING
        self.line.report(text * is_said, "warning" if seconds >= _LONG else "plain")
