"""The Batch widget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, LineEdit, TextEdit
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QSizePolicy

from .._batch.job import Job, StitchOptions
from .._batch.one import Outcome
from .._batch.outputs import FORMATS, plan
from .._batch.run import run_batch, stitching_advice, summary
from .._engine.settings import Settings
from .._model import FusionError
from .common.controls import Choice, Text, button, column, main_button, row, show, tip
from .common.panel import Panel
from .common.tasks import Report
from .fuse.widget import FuseWidget

_FORMAT_TITLES = {"ome-tiff": "OME-TIFF", "ome-zarr": "OME-Zarr", "png": "PNG, without the maps"}


class BatchWidget(Panel):
    """Fuse a folder of stacks from file to file, with the Fuse widget's settings."""

    title = "Batch"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.outcomes: list[Outcome] = []
        self._logged = 0
        self.inputs, self.output, self.axes = LineEdit(), LineEdit(), LineEdit()
        self.names = LineEdit()
        self.names.native.setPlaceholderText("As the instrument names them")
        self.inputs.native.setPlaceholderText("A folder of stacks")
        self.output.native.setPlaceholderText("A folder for the results")
        self.axes.native.setPlaceholderText("As each file says")
        self.format = Choice([(_FORMAT_TITLES.get(name, name), name) for name in FORMATS])
        self.stitch = Choice(
            [
                ("Files that are mosaics", None),
                ("Each folder or well too", True),
                ("Nothing", False),
            ]
        )
        self.overwrite = CheckBox(
            text="Replace existing results",
            tooltip=tip("Otherwise, stacks that are already done are skipped."),
        )
        self.settings_line = Text()
        self.settings_button = button("Change the settings…", self._open_fuse)
        self.run_button = main_button("Fuse all", self.fuse_all)
        self.log, self.found = TextEdit(), Text()
        self.log.read_only = True
        self.log.native.setFixedHeight(170)
        self.log.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        form = column(
            row(
                "Stacks",
                self.inputs,
                button("…", self._ask_for_inputs, "Choose a folder."),
                help="A folder of stacks, one file, or a pattern such as night/*.nd2.",
            ),
            row(
                "Results",
                self.output,
                button("…", self._ask_for_output, "Choose a folder."),
                help="The folder for the results. A name that ends in .ome.zarr makes one plate.",
            ),
            row("Format", self.format, help="OME-TIFF opens in Fiji. OME-Zarr suits huge images."),
            row("Axes", self.axes, help="Only for files that name theirs wrongly, such as ZCYX."),
            row(
                "File names",
                self.names,
                help="Only if the files are not grouped rightly: a rule such as "
                "{well}_s{field}_w{C}_z{Z}.tif.",
            ),
            row("Stitch", self.stitch, help="Which tiles become one picture."),
            self.overwrite,
            self.settings_line,
            self.settings_button,
        )
        self.extend([form, self.found, self.run_button, self.meter, self.notice, self.log])
        self.locked = [form, self.run_button]
        show(self.log, False)
        self._ticking = self.new_timer(250, self._tick)
        self._tick()
        self._grouping, self._typing = self.new_task(), self.new_timer(400, self.show_grouping)
        for control in (self.inputs, self.output, self.axes, self.names, self.format, self.stitch):
            control.changed.connect(lambda *_: self._typing.start())

    def settings(self) -> Settings:
        fuse = FuseWidget.found_in(self.viewer)
        return Settings() if fuse is None else Settings.of(fuse.file_settings())

    def show_grouping(self) -> None:
        """How the files are grouped, going by their names and headers."""

        def done(jobs: list[Job], _warnings: list[str]) -> None:
            stacks = sum(not (job.error or job.ignored) for job in jobs)
            bad = sum(bool(job.error) for job in jobs)
            said = f"Found {stacks} stack{'s' * (stacks != 1)}"
            self.found.report(said + (f", and {bad} that cannot be fused." if bad else "."))
            self.log.native.setPlainText("\n".join(map(_grouping, jobs)))
            show(self.log, True)

        if self.inputs.value.strip() and not self.busy:
            find = self._planner()
            self.found.report("Looking for stacks…")
            self._grouping.start(
                lambda _: find(), done, lambda why: self.found.report(why, "error")
            )

    def _planner(self) -> Callable[[], list[Job]]:
        inputs, output = self.inputs.value.strip(), self.output.value.strip() or "fused"
        return partial(
            plan,
            [inputs],
            output,
            format=None if self.format.value == "ome-tiff" else self.format.value,
            axes=self.axes.value.strip() or None,
            names=self.names.value.strip() or None,
            stitch=StitchOptions(self.stitch.value),
        )

    def fuse_all(self) -> None:
        inputs, output = self.inputs.value.strip(), self.output.value.strip()
        axes = self.axes.value.strip() or None
        find, overwrite = self._planner(), self.overwrite.value
        outcomes: list[Outcome] = []

        def work(report: Report) -> None:
            def progress(job: Job, done: int, total: int) -> None:
                report.text = f"{len(outcomes) + 1} of {len(jobs)}: {_name(job)}"
                report(len(outcomes) * total + done, len(jobs) * total)

            report.stage("Looking for stacks…")
            jobs = find()
            # One at a time, so that the log shows each as it ends.
            for done in run_batch(
                jobs, settings, axes=axes, overwrite=overwrite, advice=True, progress=progress
            ):
                outcomes.append(done)

        with self.reporting_errors():
            if not (inputs and output):
                raise FusionError("Choose the folder of stacks, and a folder for the results.")
            settings = self.settings()
            self._typing.stop()
            self._grouping.cancel()
            self.found.report("")
            self.outcomes, self._logged, self.log.value = outcomes, 0, ""
            self.run(work, self._finished)

    def _finished(self, _: None) -> str:
        self._write_log()
        said = stitching_advice(self.outcomes)
        return summary(self.outcomes) + f" {said} For one picture, change Stitch." * bool(said)

    def _tick(self) -> None:
        """Keep up with the worker, and with a Fuse widget that may come and go."""
        self._write_log()
        if not self.busy:
            with suppress(FusionError):  # an option is half typed
                self.settings_line.report(f"Settings: {self.settings().described()}.")
        if self.is_open:
            self._ticking.start()

    def _write_log(self) -> None:
        for outcome in self.outcomes[self._logged :]:
            self._logged += 1
            said = " ".join(
                [outcome.message, *outcome.notes, *(a.message for a in outcome.advice)]
            ).strip()
            line = f"{outcome.status.capitalize()}: {_name(outcome.job)}"
            cursor = self.log.native.textCursor()
            cursor.movePosition(cursor.MoveOperation.End)
            cursor.insertText(f"{line}. {said}\n" if said else f"{line}\n")
            self.log.native.setTextCursor(cursor)
            show(self.log, True)

    def _open_fuse(self) -> None:
        FuseWidget.shown_in(self.viewer)

    def _ask_for_inputs(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "The folder of stacks"):
            self.inputs.value = folder
            self.output.value = self.output.value or f"{Path(folder)}_fused"

    def _ask_for_output(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "The folder for the results"):
            self.output.value = folder


def _name(job: Job) -> str:
    scene = job.field.name if job.field else job.scene_name or job.part
    return f"{job.place.name}, {scene}" if scene else job.place.name


def _grouping(job: Job) -> str:
    return f"{_name(job)}: {job.error or job.ignored or job.contents}"
