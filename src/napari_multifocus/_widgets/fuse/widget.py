"""The Fuse z-stack widget."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.components import ViewerModel

from ..._engine import align_lazily
from ..._engine.settings import JOLTS, Settings
from ..._engine.volumes import looped_axes
from ..._model import FusionError
from ...viewer._results import layer_list
from ...viewer._results.fusion_layers import QUALITY_MAPS, FusionLayers, fusion_layers_of
from ...viewer._results.layer_run import LayerRun
from ...viewer._stacks.candidates import result_in_hand
from ...viewer._stacks.script import axes_for_file
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import position_on_view
from ..common.choosers import StackChooser
from ..common.controls import Choice, Fold, Text, beside, column, row, scrolling, show, tip
from ..common.panel import KEPT, Panel
from ..common.tasks import Report
from ..common.wording import channel_entries, in_own_words
from .account import Account
from .calibration import CalibrationRows
from .flatten import FlattenTools, add_stack
from .form import Form, summary_of
from .more import More
from .preview import LookAhead, compile_first
from .profile import Profile
from .saving import Saving
from .sheet import SheetTools
from .showing import Showing


class FuseWidget(Panel):
    """Choose a stack and press Fuse. All that it says is worked out anew in `refresh`."""

    title = "Fuse z-stack"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.stack, self.form = StackChooser(self), Form()
        self.channel, self.hint = Choice(), Text()
        self.calibration = CalibrationRows(self, self._subject)
        self.ahead = LookAhead(self, self.stack, self.settings)
        self.account = Account(self, self.redo)
        self.showing = Showing(self, self._shown, self.calibration.turned)
        self.saving = Saving(self, self.result, self.showing)
        self.profile = Profile(self, self.stack, self.form, self.channel)
        self.flatten = FlattenTools(self, self.stack, self.result)
        self.sheet = SheetTools(
            self, self.stack, self.form, self.channel, partial(self.fuse, again=True)
        )
        help = "See a long time-lapse at once. napari pauses at each new time point."
        self.lazy = CheckBox(text="Fuse each time point when it is viewed", tooltip=tip(help))
        self.stitch = CheckBox(value=True, text="Stitch the tiles into one picture")
        self.metrics = {
            k: CheckBox(text=f"Add a quality map: {v}") for k, v in QUALITY_MAPS.items()
        }
        self._boxes = self.stitch, self.lazy, *self.metrics.values()
        self.fuse_button = self.button(
            "Fuse", self.fuse, "Make one image that is sharp everywhere.", True
        )
        self.previous_button = self.button(
            "Previous result", self.flip_back, "Flip between the last two results."
        )
        self.align_button = self.button("Add an aligned copy of the stack", self.add_aligned)
        self.more = More(self, self.stack, self.form, self.stitch, self._subject, self.saving)
        self.fold = Fold(
            "Options", column(self.form.more, self.ahead.switch, *self._boxes, self.align_button)
        )
        help = "The channel whose height, maps, focus and cross-section are shown."
        self._channel_row = row("Look at", self.channel, help=help)
        self._lay_out()
        self._updating = self.new_timer(20, self.refresh)
        self.stack.changed.connect(self._stack_changed)
        self.channel.changed.connect(lambda: self.attempt(self._channel_chosen))
        self.form.changed.connect(self._settings_changed)
        for control in self._boxes:
            control.changed.connect(self._settings_changed)
        for emitter in (self.viewer.layers.events, self.viewer.layers.selection.events.changed):
            self.listen(emitter, self._update_soon)
        self._stack_changed()

    def _lay_out(self) -> None:
        """Messages have a room of their own, and what comes and goes is last."""
        account, saving = self.account, self.saving
        folds = [self.stack.fold, self.fold, saving.fold, self.showing.fold]
        folds += [self.profile.fold, self.flatten.fold, self.sheet.fold]
        top = column(self.stack.box, self.calibration.box, self.form.box, self.fuse_button)
        said = column(
            self.meter,
            self.notice,
            account.state,
            self.ahead.line,
            account.warnings,
            account.chosen,
            self.hint,
        )
        buttons = column(
            beside(account.overrule, self.previous_button),
            self.showing.box,
            beside(saving.figure_button, saving.result_button, self.more.button),
        )
        rest = column(self._channel_row, *folds, account.offers)
        rest.native.layout().setSpacing(0)
        self.extend([top, scrolling(said, lines=6), buttons, scrolling(rest)])
        self.locked = [top, buttons, rest]
        for fold in folds:
            fold.rivals = folds

    def settings(self) -> Settings:
        return Settings.of(self.form.arguments)

    def result(self) -> FusionLayers:
        """With the calibration that stands in the fields, even if Enter was not pressed."""
        self.calibration.apply()
        if (shown := self._shown()) is None:
            raise FusionError("There is no result yet. Press Fuse first.")
        return shown

    def fuse(self, again: bool = False) -> None:
        """`again` uses the evidence for a sheet that the last run gathered."""

        def work(report: Report) -> FusionLayers:
            def begin(chosen: Settings) -> None:
                compile_first(job.source.stack, chosen, report)
                is_still = chosen.align in (None, JOLTS)
                report.stage("Fusing…" if is_still else "Aligning and fusing…")

            return job.fuse(report, begin)

        self.calibration.apply()
        job, start = self._job(), time.perf_counter()
        if again and (earlier := fusion_layers_of(self.viewer.layers, job.source.layers)):
            job = replace(job, sheets=earlier.sheets)
        elif not self.sheet.points:
            self.canvas.give_back()
        self.ahead.pause()
        self.account.task.cancel()
        self.run(
            "Looking at the stack…",
            work,
            partial(self._fused, job.source, start),
            job.source.layers,
        )

    def redo(self, arguments: Mapping[str, Any]) -> None:
        self.form.set(arguments, self.stack.source().stack)
        self.attempt(self.fuse)

    def flip_back(self) -> None:
        source, previous = self.stack.source(needs_z=False), self.result().previous
        if previous is not None:
            self.form.set(previous.request[0].plain(), source.stack)
            self.stitch.value = previous.request[-1] or not source.stack.tile_offsets
            previous.maps_of = self.channel.value
            layer_list.show(self.viewer, source, previous)
            self.refresh()

    def add_aligned(self) -> None:
        """It is aligned even if Align is off or automatic, since that is what was asked for."""
        source, own = self.stack.source(), self.settings().completed()
        aligned = align_lazily(
            source.stack, own.align or "similarity", own.match_brightness, own.reference_channel
        )  # type: ignore[arg-type]
        add_stack(
            self,
            source,
            aligned,
            "aligned",
            "Aligned. Move the slider to check that it stands still.",
        )

    def refresh(self) -> None:
        (source, shown), is_stale = self._subject(), False
        if source and shown:
            is_stale = True
            with suppress(FusionError):  # an option is half typed
                asked, *rest = self._job().request
                same = shown.request[0], Settings.of(shown.fused.settings | {"axes": None})
                is_stale = asked not in same or rest != [*shown.request[1:]]
        self.account.tell(shown, source, is_stale, bool(self.canvas.lent or self.showing.on_show))
        self.hint.report("" if shown else summary_of(self.form.method.value))
        self.previous_button.enabled = bool(source and shown and shown.previous)
        self.saving.figure_button.enabled = self.saving.result_button.enabled = bool(shown)
        channels = channel_entries(source.stack if source else shown.fused if shown else None)
        self.channel.offer(channels, self.channel.value)
        show(self._channel_row, len(channels) > 1)
        for part in (self.calibration, self.showing, self.flatten, self.sheet):
            part.update()

    def untold(self, warnings: list[str]) -> list[str]:
        self.refresh()
        told = self.account.chosen.value + self.account.warnings.value
        return [each for each in warnings if in_own_words(each) not in told]

    def tidy_up(self) -> None:
        super().tidy_up()
        self.sheet.fold.set_open(False)

    def _job(self) -> LayerRun:
        source = self.stack.source(needs_z=not self.stitch.value)
        metrics = [name for name, box in self.metrics.items() if box.value]
        position, maps_of = position_on_view(self.viewer, source), self.channel.value or 0
        return LayerRun(
            source,
            self.settings(),
            metrics,
            self.lazy.value,
            self.stitch.value,
            None,
            position,
            maps_of=maps_of,
        )

    def _fused(self, source: Source, start: float, shown: FusionLayers) -> str:
        earlier = fusion_layers_of(self.viewer.layers, source.layers)
        layer_list.show(self.viewer, source, shown)
        told = f"Fused in {time.perf_counter() - start:.1f} s."
        if earlier is not None and earlier.is_retouched:
            kept = "is kept" if shown.is_retouched else "does not fit it, and is kept beside it"
            return f"{told} Your retouching {kept}."
        return told + " It is in a temporary folder until you save it." * (shown.keep is not None)

    def _shown(self) -> FusionLayers | None:
        return self.showing.result or result_in_hand(self.viewer, self.stack.group)

    def _subject(self) -> tuple[Source | None, FusionLayers | None]:
        """The chosen stack and its result; or a result whose stack is not open."""
        source, shown = self.stack.source_if_any(needs_z=False), self._shown()
        return source if shown is None or shown.is_of(self.stack.group) else None, shown

    def _update_soon(self) -> None:
        self._updating.start()

    def _stack_changed(self) -> None:
        """Each stack has settings of its own, and a new one starts at the default."""
        source = self.stack.source_if_any(needs_z=False)
        stack, kept = source.stack if source else None, self._kept().copy()
        for box in self._boxes:
            with box.changed.blocked():
                box.value = kept.get(box.text, box is self.stitch)
        try:
            self.form.set(kept.get("arguments", {}), stack)
        except FusionError:  # its axes have changed
            self.form.set({}, stack)
        show(self.lazy, bool(stack and any(stack.sizes[a] > 1 for a in looped_axes(stack.axes))))
        self.form.box.enabled = self.form.more.enabled = stack is None or "Z" in stack.axes
        show(self.stitch, bool(stack and stack.tile_offsets))
        self.refresh()

    def _kept(self) -> dict[str, Any]:
        return KEPT.setdefault(self.stack.group[0] if self.stack.group else self.viewer, {})

    def _settings_changed(self) -> None:
        boxes = {box.text: box.value for box in self._boxes}
        self._kept().update(boxes, arguments=self.form.arguments)
        source = self.stack.source_if_any()
        KEPT.setdefault(self.viewer, {})["latest"] = self.form.arguments | {
            "axes": source and axes_for_file(source)
        }
        self.notice.report("")
        self.ahead.settings_changed()
        self._update_soon()

    def _channel_chosen(self) -> None:
        if (shown := self._shown()) is not None and len(shown.map_channels) > 1:
            on_show, shown.maps_of = self.showing.on_show, self.channel.value
            if not self.sheet.points:
                self.canvas.give_back()
            layer_list.redraw(self.viewer, shown)
            if on_show in ("Height", "3-D"):
                self.showing.show(on_show)
