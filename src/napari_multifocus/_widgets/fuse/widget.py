"""The Fuse z-stack widget."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, ref

from magicgui.widgets import CheckBox, PushButton
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QMenu

from ..._diagnosis.advice import Advice, advise
from ..._engine.settings import RUN_ARGUMENTS, Settings
from ..._engine.sheets import SheetCache
from ..._engine.volumes import looped_axes
from ..._io.settings import read_settings, write_settings
from ...viewer._results.fusion_layers import FusionLayers, fusion_layers_of, results_in, tag_of
from ...viewer._results.layer_list import show as show_result
from ...viewer._results.layer_run import LayerRun
from ...viewer._stacks.script import axes_for_file, axes_from_file, python_script
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import position_on_view
from ..common.choosers import StackChooser
from ..common.controls import Fold, ask_to_open, ask_to_save, beside, column, main_button, show, tip
from ..common.panel import MAIN, Panel, bring_to_front, open_panel
from ..common.settings_rows import AlignRows, ChannelRow, MethodRows, PlaneRow
from ..common.tasks import Report
from .advice import AdviceRows
from .calibration import CalibrationRows
from .preview import LookAhead, compile_first
from .saving import Saving
from .sheet import SheetTools
from .showing import ShowingRows

_QUALITY_MAPS = {
    "qabf": ("Edges kept", "how well the planes' edges come through"),
    "piella_qw": ("Structure kept", "how like the most detailed plane the result is"),
    "gradient_similarity": ("Gradient similarity", "how near the result is to the steepest slope"),
}
_OTHER_WIDGETS = ("Inspect focus", "Compare methods", "Retouch", "Relief", "Align z-stack", "Batch")


class FuseWidget(Panel):
    """Choose a stack and press Fuse."""

    title = MAIN

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.stack = StackChooser(self)
        self.method = MethodRows()
        self.channel = ChannelRow(
            "Focus on",
            "The reference channel. Choose one to take all channels from where that one is sharp, "
            "as you should before comparing channels pixel by pixel.",
            without="Each channel by itself",
        )
        self.planes = PlaneRow()
        self.alignment = AlignRows(None)
        self.lazy = CheckBox(
            text="Fuse each time point when it is viewed",
            tooltip=tip("See a long time-lapse at once. Such a result cannot be retouched."),
        )
        self.stitch = CheckBox(
            value=True,
            text="Stitch the tiles",
            tooltip=tip("Make one picture of this mosaic. Otherwise its tiles lie along a slider."),
        )
        self.metrics = {
            name: CheckBox(text=text, tooltip=tip(f"Add a layer that shows, from 0 to 1, {what}."))
            for name, (text, what) in _QUALITY_MAPS.items()
        }
        self.extras = Fold("", column(*self.metrics.values(), self.lazy))
        self.ahead = LookAhead(self, self.stack, self.settings)
        self.fuse_button = main_button(
            "Fuse", self.fuse, "Make one image that is sharp everywhere."
        )
        self.advice = AdviceRows(self._take_advice)
        self.calibration = CalibrationRows(self, self.stack)
        self.showing = ShowingRows(self, self._shown, self.calibration.turned)
        self.saving = Saving(self, self._shown)
        self.save_button, self.save_result = self.saving.result_button, self.saving.save_result
        self._remembered: WeakKeyDictionary[Layer, dict[str, Any]] = WeakKeyDictionary()
        self._last: Callable[[], Layer | None] | None = None
        self.more_button = self._more_button()
        self._advising = self.new_task()
        self.sheet = SheetTools(self, self.stack, self.method, self.solve_again)

        form = column(
            self.stack.box,
            self.calibration.box,
            self.method.box,
            self.channel.box,
            self.planes.box,
            self.alignment.box,
            self.stitch,
            self.method.fold,
            self.sheet.fold,
            self.extras,
            self.ahead.switch,
            self.ahead.line,
        )
        footer = beside(self.save_button, self.saving.figure_button, self.more_button)
        self.extend(
            [
                form,
                self.fuse_button,
                self.meter,
                self.notice,
                self.advice.box,
                self.showing.box,
                footer,
            ]
        )
        self.locked = [form, self.fuse_button, self.showing.box, footer]
        folds = self.method.fold, self.sheet.fold, self.extras
        for one, other in permutations(folds, 2):  # two at once would not fit a laptop
            one.header.native.pressed.connect(lambda other=other: other.set_open(False))
        for fold in folds:
            fold.header.native.toggled.connect(self._make_room)
        self.stack.changed.connect(self._stack_changed)
        for part in (self.method, self.channel, self.planes, self.alignment):
            part.changed.connect(self.ahead.settings_changed)
        layers = self.viewer.layers
        for emitter in (
            layers.events.removed,
            layers.events.inserted,
            layers.selection.events.changed,
        ):
            self.listen(emitter, self._update_buttons)
        self._stack_changed()

    def settings(self) -> dict[str, Any]:
        """The arguments for `fuse`, less the axes."""
        chosen = {"reference_channel": self.channel.setting, "planes": self.planes.setting}
        return self.method.setting | chosen | self.alignment.setting

    def file_settings(self) -> dict[str, Any]:
        """The settings as the command takes them, with any axes in the file's own order."""
        source = self.stack.source_if_any()
        return self.settings() | {"axes": source and axes_for_file(source)}

    def set_settings(self, arguments: Mapping[str, Any]) -> None:
        """Raises a FusionError at the first setting that does not suit the stack."""
        settings = Settings.of(arguments).completed()
        self.method.set(settings.method)
        self.alignment.set(settings.align, bool(settings.match_brightness))
        source = self.stack.source_if_any(needs_z=False)
        if source and settings.axes and (axes := axes_from_file(source, settings.axes)):
            self.stack.axes.value = Source(source.layers, axes).axes
        self.channel.set(settings.reference_channel)
        self.planes.set(settings.planes)

    def fuse(self) -> None:
        self._fuse(SheetCache())

    def solve_again(self) -> None:
        """Fuse with the evidence for a sheet that the last run gathered."""
        shown = fusion_layers_of(self.viewer.layers, self.stack.group)
        self._fuse(shown.sheets if shown else SheetCache())

    def _fuse(self, sheets: SheetCache) -> None:
        with self.reporting_errors():
            self.calibration.apply()
            source, settings = self._mosaic() or self.stack.source(), Settings.of(self.settings())
            earlier = fusion_layers_of(self.viewer.layers, source.layers)
            maps_of = (earlier and earlier.maps_of) or 0
            job = LayerRun(
                source,
                settings,
                metrics=[name for name, box in self.metrics.items() if box.value],
                lazy=self.lazy.value and _is_time_lapse(source) and not self._mosaic(),
                position=position_on_view(self.viewer, source),
                sheets=sheets,
                stitch=self.stitch.value,
                maps_of=min(maps_of, source.stack.sizes.get("C", 1) - 1),
            )
            self.tidy_other_panels()
            self.ahead.pause()
            self._forget_advice()
            start = time.perf_counter()
            self.run(partial(_work, job), partial(self._fused, job, start), source.layers)

    def _mosaic(self) -> Source | None:
        """The stack, if it is to be stitched. Then it needs no Z."""
        source = self.stack.source_if_any(needs_z=False)
        return source if source and source.stack.tile_offsets and self.stitch.value else None

    def save_settings(self, path: Path) -> None:
        with self.reporting_errors():
            write_settings(self.file_settings(), path)
            self.notice.report(f"Saved the settings as {path.name}.")

    def load_settings(self, path: Path) -> None:
        with self.reporting_errors():
            self.set_settings(read_settings(path))
            self.notice.report(f"Loaded the settings of {path.name}.")

    def copy_as_python(self) -> None:
        with self.reporting_errors():
            script = python_script(self.stack.source(), self.settings(), self.stitch.value)
            QApplication.clipboard().setText(script)  # type: ignore[union-attr]
            self.notice.report("A script that repeats this run is on the clipboard.")

    def tidy_up(self) -> None:
        self.sheet.close()
        self.ahead.pause()

    def _fused(self, job: LayerRun, start: float, shown: FusionLayers) -> str:
        count = len(self.viewer.layers)
        earlier = fusion_layers_of(self.viewer.layers, job.source.layers)
        retouched = earlier is not None and earlier.is_retouched
        show_result(self.viewer, job.source, shown)
        self._update_buttons()
        self.sheet.refresh()
        if earlier is None or earlier.sheets is not job.sheets:
            self._advise(job)
        if job.lazy:
            return "Each time point is fused when you move to it."
        told = f"Fused in {time.perf_counter() - start:.1f} s."
        if retouched and shown.is_retouched:
            return f"{told} Your retouching is kept."
        if retouched:
            return f"{told} Your retouching does not fit it, so the earlier layers are kept too."
        if shown.is_stitched:
            return f"{told} It is stitched, and on disk only for now: save it to keep it."
        if shown.keep is not None:
            return (
                f"{told} It is too large for memory, and on disk only for now: save it to keep it."
            )
        is_new = earlier is None and len(self.viewer.layers) > count
        return f"{told} Its maps are in the layer list, hidden." if is_new else told

    def _advise(self, job: LayerRun) -> None:
        def offer(pieces: list[Advice], _: list[str]) -> None:
            told = self.notice.value
            new = (a for a in pieces if a.settings or a.message not in told)
            self.advice.set([advice for advice in new if not advice.is_taken(job.settings.plain())])

        self._advising.start(lambda _: advise(job.source.stack), offer)

    def _forget_advice(self) -> None:
        self._advising.cancel()
        self.advice.set([])

    def _take_advice(self, advice: Advice) -> None:
        with self.reporting_errors():
            now = self.settings()
            kept = {
                k: v
                for k, v in now.items()
                if k in RUN_ARGUMENTS or "method" not in advice.settings
            }
            self.set_settings(kept | advice.settings)
            self.later(self.fuse)  # which removes the button that was pressed

    def _stack_changed(self) -> None:
        source = self.stack.source_if_any()
        self._recall(source)
        self.channel.fit(source)
        timed = source is not None and _is_time_lapse(source)
        show(self.lazy, timed)
        show(self.stitch, bool(source and source.stack.tile_offsets))
        self.extras.set_title("Quality maps and time-lapse" if timed else "Quality maps")
        self._forget_advice()
        if not self.busy:
            self.notice.report("")
        self._update_buttons()

    def _recall(self, source: Source | None) -> None:
        """The planes and the alignment belong to one stack. Any set before the first are kept."""
        own: dict[str, Any] = {"planes": self.planes.setting} | self.alignment.setting
        layer = self.stack.group[0] if self.stack.group else None
        if self._last is not None:
            if (last := self._last()) is not None:
                self._remembered[last] = own
            own = {"planes": None, "align": None, "match_brightness": False}
        own = self._remembered.get(layer, own) if layer is not None else own
        self._last = None if layer is None else ref(layer)
        self.planes.setting = own["planes"]
        self.planes.fit(source)
        self.alignment.set(own["align"], own["match_brightness"])

    def _make_room(self, *_: object) -> None:
        """An open fold takes the place of rows that have nothing to do with it."""
        checking, options, extras = (
            fold.header.native.isChecked()
            for fold in (self.sheet.fold, self.method.fold, self.extras)
        )
        show(self.alignment.box, not (checking or options or extras))
        show(self.calibration.box, not (checking or options or extras))
        show(self.planes.box, not (checking or options))
        show(self.extras, not (checking or options))
        show(self.ahead.switch, not checking)

    def _update_buttons(self) -> None:
        self.saving.update()
        self.showing.update()

    def _shown(self) -> FusionLayers | None:
        """The selected result; or else the stack's; or else one whose stack is gone."""
        layers = self.viewer.layers
        active = layers.selection.active
        if active is not None and (tag := tag_of(active)) and tag.shown.window is None:
            return tag.shown
        own = fusion_layers_of(layers, self.stack.group) if self.stack.group else None
        orphans = [shown for shown in results_in(layers) if not self.canvas.stack_of(shown)]
        return own or (orphans[-1] if orphans else None)

    def _more_button(self) -> PushButton:
        more = PushButton(text="More")
        menu = QMenu(more.native)
        for title in _OTHER_WIDGETS:
            menu.addAction(
                title, lambda title=title: bring_to_front(open_panel(self.viewer, title))
            )
        menu.addSeparator()
        menu.addAction("Save settings…", self._ask_and_save_settings)
        menu.addAction("Load settings…", self._ask_and_load_settings)
        menu.addAction("Copy as Python", self.copy_as_python)
        menu.addAction("Copy methods text", self.saving.copy_methods_text)
        more.native.setMenu(menu)
        return more

    def _ask_and_save_settings(self) -> None:
        if path := ask_to_save(self, "Save settings", "settings.json", "Settings (*.json)"):
            self.save_settings(path)

    def _ask_and_load_settings(self) -> None:
        kinds = "Settings or an earlier result (*.json *.tif *.tiff *.png);;All files (*)"
        if path := ask_to_open(self, "Load settings", kinds):
            self.load_settings(path)


def _is_time_lapse(source: Source) -> bool:
    return any(source.stack.sizes[letter] > 1 for letter in looped_axes(source.axes))


def _work(job: LayerRun, report: Report) -> FusionLayers:
    if "Z" in job.source.axes:
        compile_first(job.source.stack, job.settings, report)
    report.stage("Aligning and fusing…" if job.settings.align else "Fusing…")
    shown = job.fuse(report)
    report.stage("Making the quality maps…" if job.metrics else report.text)
    return job.measure(shown, report)
