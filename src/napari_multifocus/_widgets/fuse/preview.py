"""The Fuse widget's look ahead: compiling early, the time a run will take, and the preview."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Layer

from ..._engine.regions import Region
from ..._engine.settings import Settings
from ..._engine.warm_up import is_warm, warm_up
from ..._interactive import time_estimate
from ..._interactive.preview import Preview, Previewer
from ..._model import FusionError, Stack
from ...viewer._results.canvas import TemporaryView
from ...viewer._results.layer_list import frame, picture_data, place
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import is_from_top, region_on_view
from ..common.choosers import StackChooser
from ..common.controls import Text, tip
from ..common.panel import Panel
from ..common.tasks import Report

_SETTLE_MS = 40  # after a change, before the preview starts
_REST_MS = 150  # after the view moves, or before timing a method
_WORTH_SAYING, _LONG = 5, 120  # seconds
_TYPICAL = Stack(np.zeros((2, 1, 1), np.uint16))  # what to compile for while no stack is open


def compile_first(stack: Stack, settings: Settings, report: Report) -> None:
    """Wait for the method's compilation, and say that this is what the wait is for."""
    if not is_warm(stack, settings):
        report.stage(
            f"Compiling {settings.method.name} for this computer. Only the first time is slow…"
        )
        warm_up(stack, settings)


def _foresee(stack: Stack, settings: Settings, report: Report) -> float:
    compile_first(stack, settings, report)
    return time_estimate.foreseen_seconds(stack, settings, report)


class LookAhead:
    """The Preview box and the line under it."""

    def __init__(
        self, panel: Panel, chooser: StackChooser, settings: Callable[[], dict[str, Any]]
    ) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._chooser, self._settings = chooser, settings
        self._previewer: Previewer | None = None
        self._asked: tuple[Region, Settings] | None = None
        self._temporary_view: TemporaryView | None = None
        self.switch = CheckBox(
            text="Preview the region on screen",
            tooltip=tip(
                "Fuse only what you see, at this time point, and again whenever you move the view "
                "or change a setting."
            ),
        )
        self.line = Text()
        self.task = panel.new_task(self._watch)
        self._timer = panel.new_timer(_REST_MS, self._look)
        self.switch.changed.connect(self._switched)
        chooser.changed.connect(self._stack_changed)
        camera = self._viewer.scene.camera
        for emitter in (camera.events.center, camera.events.zoom, self._viewer.dims.events.point):
            panel.listen(emitter, self._view_moved)
        self._timer.start()

    @property
    def layers(self) -> list[Layer]:
        return self._temporary_view.own if self._temporary_view else []

    def settings_changed(self) -> None:
        self.task.cancel()
        self._asked = None
        self._timer.start(_SETTLE_MS if self.switch.value else _REST_MS)

    def pause(self) -> None:
        """Leave the processor to a full run."""
        if self._temporary_view is not None:
            self._panel.canvas.give_back(self._temporary_view)
        self._timer.stop()
        self.task.cancel()
        self.line.report("")

    def _stack_changed(self) -> None:
        self._previewer = None
        self.line.report("")
        self.switch.value = False
        self.settings_changed()

    def _view_moved(self) -> None:
        if self.switch.value:
            self._timer.start(_REST_MS)

    def _switched(self) -> None:
        if self.switch.value:
            self._panel.tidy_other_panels()
            with self.switch.changed.blocked():
                self._panel.canvas.give_back()
                self.switch.value = True
            source = self._chooser.source_if_any()
            if source and not is_from_top(self._viewer, source.layout):
                self._panel.canvas.show_stack(source.layers)
                self._panel.canvas.look_from_top(source.layout)
            self._temporary_view = self._panel.canvas.lend(
                TemporaryView(self._ended, self._panel.later)
            )
        else:
            self._previewer = None
            self.line.report("")
            if (temporary_view := self._temporary_view) is not None:
                self._panel.later(lambda: self._panel.canvas.give_back(temporary_view))
        self.settings_changed()

    def _ended(self) -> None:
        self._temporary_view, self.switch.value = None, False

    def _look(self) -> None:
        if self._panel.busy or not self._panel.is_open:
            return
        try:
            source, settings = self._chooser.source_if_any(), Settings.of(self._settings())
        except FusionError as error:  # an option is half typed
            self.line.report(str(error) * self.switch.value, "error")
            return
        if source is None:
            work = partial(compile_first, _TYPICAL, Settings(methods=settings.methods))
            self.task.start(work, lambda *_: self.line.report(""))
        elif self.switch.value:
            self._preview(source, settings)
        else:
            self.task.start(
                partial(_foresee, source.stack, settings),
                lambda seconds, _: self._report_time("", seconds),
                lambda _: self.line.report(""),
            )

    def _preview(self, source: Source, settings: Settings) -> None:
        try:
            region = region_on_view(self._viewer, source)
        except FusionError as error:
            self.task.cancel()
            self._asked = None
            self.line.report(str(error))
            return
        if self._asked == (region, settings):
            return
        self._asked = region, settings
        previewer = self._previewer = self._previewer or Previewer(source.stack)

        def work(report: Report) -> Preview:
            compile_first(source.stack, settings, report)
            report.stage("Previewing…")
            return previewer.fuse(previewer.affordable(region, settings, report), settings, report)

        def done(preview: Preview, _: list[str]) -> None:
            self._show(source, preview)
            part = "" if preview.region == region else "Only the middle is previewed. "
            self._report_time(part, preview.full_seconds)

        self.task.start(work, done, lambda why: self.line.report(why, "error"))

    def _watch(self, report: Report) -> None:
        if report.text and report.text != self.line.value:
            self.line.report(report.text)

    def _show(self, source: Source, preview: Preview) -> None:
        result, selection = preview.result, self._viewer.layers.selection
        made = picture_data(source, [result.image], result.axes, "preview", preview.region)
        if self._temporary_view is None:
            return
        if self.layers:
            self._temporary_view.own = [
                place(self._viewer, *two) for two in zip(made, self.layers, strict=True)
            ]
            return
        selected = list(selection)
        made[0][1]["blending"] = "translucent_no_depth"  # so that it covers the stack
        self._temporary_view.own = [place(self._viewer, data) for data in made]
        self._panel.canvas.set_visible(self.layers, True)
        frame(self.layers[0])
        selection.clear()
        selection.update(layer for layer in selected if layer in self._viewer.layers)

    def _report_time(self, before: str, seconds: float) -> None:
        said = self.switch.value or seconds >= _WORTH_SAYING
        text = (
            f"{before}Fusing it all will take {time_estimate.duration_text(seconds)}."
            if said
            else ""
        )
        self.line.report(text, "warning" if seconds >= _LONG else "plain")
