"""The Batch widget."""

from collections.abc import Callable, Iterator
from functools import partial

from magicgui.widgets import CheckBox, LineEdit, TextEdit
from napari.components import ViewerModel
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from .._batch.job import Job, Outcome, StitchOptions
from .._batch.outputs import FORMATS, plan
from .._batch.run import run_batch, stitching_advice, summary
from .._engine.settings import Settings
from .._model import FusionError
from .._model.errors import without_folders
from .common.controls import Choice, Fold, Text, ask_to_open, beside, column, row, scrolling
from .common.panel import KEPT, Panel
from .common.tasks import Report, explained
from .common.wording import described, in_own_words

_FORMAT_TITLES = {"ome-tiff": "OME-TIFF", "ome-zarr": "OME-Zarr", "png": "PNG, without the maps"}
_STITCHING = [
    ("Files that are mosaics", "files"),
    ("Each folder or well too", True),
    ("Nothing", False),
]


class BatchWidget(Panel):
    """Fuse a folder of stacks from file to file."""

    title = "Batch"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.outcomes: list[Outcome] = []
        self._logged = 0
        self.inputs, self.output, self.axes, self.names = (LineEdit() for _ in range(4))
        self.format = Choice([(_FORMAT_TITLES.get(name, name), name) for name in FORMATS])
        self.stitch = Choice(_STITCHING)
        self.method = Choice([("Best picture, automatic", False), ("As in the Fuse widget", True)])
        self.overwrite = CheckBox(text="Replace existing results")
        self.split = CheckBox(text="One plain file for each channel")
        self.settings_line, self.log = Text(), TextEdit()
        self.log.read_only = True
        self.run_button = self.button("Fuse all", self.fuse_all, main=True)
        self.results_button = self.button("Open the results", self._open_results)
        self.report_button = self.button("Open the report", self._open_report, "In your browser.")
        rule = "{well}_s{field}_w{C}_z{Z}.tif"
        options = column(
            row("Format", self.format, help="OME-TIFF opens in Fiji. OME-Zarr suits huge images."),
            row("Axes", self.axes, help="Only for files that name theirs wrongly, such as ZCYX."),
            row(
                "File names", self.names, help=f"Only if files are grouped wrongly: such as {rule}"
            ),
            row("Stitch", self.stitch, help="Which tiles become one picture."),
            self.split,
        )
        inputs, output = (
            self.button("…", partial(self._ask, f)) for f in (self.inputs, self.output)
        )
        inputs.max_width = output.max_width = 30
        form = column(
            row("Stacks", self.inputs, inputs, help="A folder, a file, or such as night/*.nd2."),
            row(
                "Results", self.output, output, help="A folder, or a plate that ends in .ome.zarr."
            ),
            row("Settings", self.method, help="Those of Fuse then apply to every stack."),
            scrolling(column(self.settings_line), lines=2),
            self.overwrite,
            Fold("Options", options),
            self.run_button,
            beside(self.results_button, self.report_button),
        )
        self.extend([form, scrolling(column(self.meter, self.notice), lines=4), self.log])
        self.locked = [form]
        self._checking, self._typing = self.new_task(), self.new_timer(400, self.check)
        controls = self.inputs, self.output, self.axes, self.names, self.format, self.stitch
        for control in (*controls, self.method, self.overwrite, self.split):
            control.changed.connect(lambda *_: self._typing.start())
        self.keep(*controls, self.split)
        self._ticking = self.new_timer(200, self._tick)
        self._tick()

    def settings(self) -> Settings:
        return Settings.of(KEPT[self.viewer].get("latest", {}) if self.method.value else {})

    def check(self) -> None:
        """A dry run: how the files are grouped, and what would fail, going by names and headers."""

        def done(found: list[Outcome], _warnings: list[str]) -> None:
            new, old, bad = (
                sum(o.status == s for o in found) for s in ("fused", "skipped", "failed")
            )
            said = f"Found {new} stack{'s' * (new != 1)} to fuse" + f", and {old} done" * bool(old)
            self.notice.report(f"{said}." + f" {bad} would fail: see below." * bool(bad))
            self.log.value = "\n".join(_line(o, o.message or o.job.contents) for o in found)

        if self.inputs.value.strip() and not self.busy:
            run = self._runner(dry_run=True)
            self.notice.report("Looking for stacks…")
            self._checking.start(
                lambda report: [*run(report)], done, partial(self._stopped, "error")
            )

    def fuse_all(self) -> None:
        def work(report: Report) -> None:
            for outcome in run(report):
                outcomes.append(outcome)

        if not (self.inputs.value.strip() and self.output.value.strip()):
            raise FusionError("Choose the folder of stacks, and a folder for the results.")
        run, outcomes = self._runner(dry_run=False), list[Outcome]()
        self._typing.stop()
        self._checking.cancel()
        self.outcomes, self._logged, self.log.value = outcomes, 0, ""
        self.run("Looking for stacks…", work, self._finished)

    def _runner(self, dry_run: bool) -> Callable[[Report], Iterator[Outcome]]:
        """It holds what the controls say now, for a worker."""

        def run(report: Report) -> Iterator[Outcome]:
            def progress(job: Job, done: int, total: int) -> None:
                report.text = f"{numbers[id(job)] + 1} of {len(jobs)}: {_name(job)}"
                report(numbers[id(job)] * total + done, len(jobs) * total)

            jobs = plan([inputs], output, format=kind, axes=axes, names=names, stitch=stitch)
            numbers = {id(job): number for number, job in enumerate(jobs)}
            return run_batch(jobs, settings, progress=progress, axes=axes, dry_run=dry_run, **how)

        inputs, settings, split = self.inputs.value.strip(), self.settings(), self.split.value
        output = self.output.value.strip() or "fused"
        axes, names = self.axes.value.strip() or None, self.names.value.strip() or None
        kind = None if self.format.value == "ome-tiff" else self.format.value
        stitch = StitchOptions(None if self.stitch.value == "files" else self.stitch.value)
        how = {"overwrite": self.overwrite.value, "split_channels": split, "maps": not split}
        return run

    def _finished(self, _: None) -> str:
        self._tick()
        end, scan = self.outcomes[-1].ending, stitching_advice(self.outcomes)
        scan += " For one picture, change Options > Stitch." * bool(scan)
        flagged = f"{end.flagged} flagged in the report." if end.report else ""
        return " ".join(
            filter(None, [summary(self.outcomes), flagged, *end.notes, end.error, scan])
        )

    def _tick(self) -> None:
        """Keep up with the worker, and with the Fuse widget's settings."""
        for outcome in self.outcomes[self._logged :]:
            self._logged += 1
            said = [outcome.message, *outcome.notes, *(note.message for note in outcome.advice)]
            self.log.native.moveCursor(self.log.native.textCursor().MoveOperation.End)
            self.log.native.insertPlainText(
                f"{outcome.status.capitalize()}: {_line(outcome, *said)}\n"
            )
        self.results_button.enabled = any(outcome.files for outcome in self.outcomes)
        self.report_button.enabled = bool(self.outcomes and self.outcomes[-1].ending.report)
        self._ticking.start()
        try:
            if not self.busy:
                self.settings_line.report(f"{described(self.settings())}.")
        except FusionError as error:  # an option is half typed
            self.settings_line.report(explained(error), "error")

    def _open_results(self) -> None:
        made = [o.job.plate or file for o in self.outcomes for file in o.files]
        self.viewer.open([*dict.fromkeys(made)], stack=True, plugin="napari-multifocus")

    def _open_report(self) -> None:
        page = self.outcomes[-1].ending.report
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(page))):
            self.notice.report(f"No browser could be started. The report is {page}", "warning")

    def _ask(self, field: LineEdit) -> None:
        if folder := ask_to_open(self, f"The folder of the {field.label.lower()}"):
            is_own = self.output.value not in ("", f"{self.inputs.value}_fused")
            field.value = str(folder)
            if field is self.inputs and not is_own:
                self.output.value = f"{folder}_fused"


def _name(job: Job) -> str:
    scene = job.field.name if job.field else job.scene_name or job.part
    return f"{job.place.name}, {scene}" if scene else job.place.name


def _line(outcome: Outcome, *said: str) -> str:
    words = in_own_words(without_folders(" ".join(filter(None, said))))
    return ": ".join(filter(None, [_name(outcome.job), words]))
