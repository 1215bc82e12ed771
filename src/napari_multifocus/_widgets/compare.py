"""The Compare methods widget."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QListWidget,
    QListWidgetItem,
    QTableWidget,
    QTableWidgetItem,
)

from .._engine.regions import Region, crop, loaded
from .._engine.settings import RUN_ARGUMENTS, Settings
from .._interactive.preview import middle_of
from .._io.write.atomic import replacing
from .._model import FusionError
from .._model.tables import write_csv
from ..methods import METHODS, make_method
from ..metrics._comparison import Row, compare, table_of
from ..viewer._results import disk_store
from ..viewer._results.canvas import TemporaryView
from ..viewer._results.fusion_layers import PASSING, tag_of
from ..viewer._results.side_by_side import reference_pixels, side_by_side
from ..viewer._stacks.candidates import candidates
from ..viewer._stacks.source import Source
from ..viewer._stacks.viewport import fit_view, region_on_view, whole_on_view
from .common.choosers import StackChooser, entry, group_of
from .common.controls import (
    Choice,
    Text,
    ask_to_save,
    beside,
    button,
    column,
    main_button,
    row,
    show,
    tip,
)
from .common.panel import Panel
from .common.tasks import Report
from .fuse.widget import FuseWidget

_AT_FIRST = ("adaptive", "sharpest-plane", "laplacian-pyramid", "max")
_COLUMNS = {
    "psnr": ("PSNR", "Nearness to the reference, in dB. Higher is better."),
    "ssim": ("SSIM", "Likeness to the reference, up to 1. Higher is better."),
    "rmse": ("RMSE", "The typical error against the reference, in counts. Lower is better."),
    "snr": ("SNR", "The reference's strength over the error's, in dB. Higher is better."),
    "qabf": ("Edges kept", "How well the planes' edges come through, from 0 to 1 (Q^AB/F)."),
    "piella_qw": ("Structure kept", "How well the planes' structure comes through, up to 1 (Qw)."),
    "gradient_similarity": ("Gradient", "Likeness to the steepest slopes of all planes, up to 1."),
    "mutual_information": ("MI", "The information shared with the planes, in bits."),
    "normalised_mutual_information": ("NMI", "Mutual information, relative to the entropies."),
    "entropy": ("Entropy", "How evenly the grey levels are used, in bits."),
    "standard_deviation": ("SD", "The picture's contrast, in counts."),
    "spatial_frequency": ("SF", "Spatial frequency: how much neighbouring pixels differ."),
}
_NO_REFERENCE = "None"
_MAP_BYTES = 10  # a pixel, for the decision, the height and the confidence


class _Number(QTableWidgetItem):
    """A cell that shows a few digits, and sorts by all of them."""

    def __init__(self, value: float) -> None:
        super().__init__(f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}")
        self.value = value
        self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: Any) -> bool:
        return self.value < other.value


class CompareWidget(Panel):
    """Run several methods on one stack, show them side by side, and table their scores."""

    title = "Compare methods"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.rows: list[Row] = []
        self.temporary_view: TemporaryView | None = None
        self.stack = StackChooser(self)
        self.methods = _method_list()
        self.scope = Choice([("The region on screen", "region"), ("The whole picture", "whole")])
        self.reference = Choice()
        form = column(
            self.stack.box,
            row("Fuse", self.scope, help="How much to fuse, at the time point on view."),
            row(
                "Reference",
                self.reference,
                help="A picture of the same field that is known to be sharp, if you have one.",
            ),
        )
        form.native.layout().insertWidget(1, self.methods)
        self.compare_button = main_button(
            "Compare",
            self.compare,
            "The channel, planes, alignment and options set in the Fuse widget hold here too.",
        )
        self.table = _table()
        self.use_button = button("Use in Fuse", self.use_method, "Fuse with the selected method.")
        self.export_button = button("Export CSV…", self._ask_and_export)
        self.close_button = button("Close", self.tidy_up, "Put the viewer back as it was.")
        self.findings = column(
            Text("Measures without a reference reward noise, so let your eye decide."),
            beside(self.use_button, self.export_button, self.close_button),
        )
        self.findings.native.layout().insertWidget(0, self.table)
        self.extend([form, self.compare_button, self.meter, self.notice, self.findings])
        self.locked = [form, self.compare_button, self.findings]
        show(self.findings, False)
        self.table.cellDoubleClicked.connect(lambda *_: self.use_method())
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            self.listen(emitter, self._offer_references)
        self._offer_references()

    def ticked(self) -> list[str]:
        items: list[Any] = [self.methods.item(index) for index in range(self.methods.count())]
        return [item.text() for item in items if item.checkState() == Qt.CheckState.Checked]

    def compare(self) -> None:
        def work(report: Report) -> list[Row]:
            report.stage("Reading…")
            part = crop(source.stack, region)
            if part.data.nbytes <= disk_store.memory_budget():
                part = loaded(part, report)  # once, so that the times are the methods' own
            report.stage("Fusing and scoring…")
            return compare(part, methods, reference=reference, progress=report, **shared)

        with self.reporting_errors():
            source = self.stack.source()
            if self.scope.value == "whole":
                region = asked = whole_on_view(self.viewer, source)
            else:
                region = middle_of(source.stack, asked := region_on_view(self.viewer, source))
            methods, shared = self._as_in_fuse(source)
            methods = [make_method(method, {}).within(region) for method in methods]
            _check_fits(source, region, len(methods))
            known = () if self.reference.value == _NO_REFERENCE else group_of(self.reference.value)
            reference = reference_pixels(known, source, region) if known else None
            told = "" if region == asked else "Only the middle of the view is compared."
            self.run(work, partial(self._show, source, region, told), source.layers + known)

    def use_method(self) -> None:
        cell = self.table.item(max(self.table.currentRow(), 0), 0)
        if cell is not None:
            name, group = cell.text(), self.stack.group
            self.tidy_up()
            fuse = FuseWidget.shown_in(self.viewer)
            fuse.stack.choose(group)
            fuse.method.choice.value = name

    def export(self, path: Path) -> None:
        with self.reporting_errors():
            with replacing(path, overwrite=True) as new:
                write_csv(table_of(self.rows), new)
            self.notice.report(f"Saved the table as {path.name}.")

    def tidy_up(self) -> None:
        if self.temporary_view is not None:
            self.canvas.give_back(self.temporary_view)

    def _closed(self) -> None:
        self.temporary_view = None
        self.close_button.enabled = False

    def _as_in_fuse(self, source: Source) -> tuple[list[Any], dict[str, Any]]:
        """The ticked methods and the arguments that they share."""
        fuse, names = FuseWidget.found_in(self.viewer), self.ticked()
        if not names:
            raise FusionError("Tick the methods to compare.")
        if fuse is None or fuse.stack.group != source.layers:
            return names, {}
        settings = fuse.settings()
        own = Settings.of(settings).method
        methods = [own if name == own.name else name for name in names]
        return methods, {name: settings[name] for name in RUN_ARGUMENTS if name in settings}

    def _show(self, source: Source, region: Region, told: str, rows: list[Row]) -> str:
        self.tidy_other_panels()
        self.tidy_up()
        self.rows, self.temporary_view = rows, TemporaryView(self._closed, self.later, camera=True)
        side_by_side(self.viewer, self.temporary_view, source, region, rows)
        # The grid's cells have no size until they are drawn, and a zoom set before then is lost.
        self.viewer.screenshot(flash=False)
        fit_view(self.viewer, self.temporary_view.own[0])
        _fill(self.table, rows)
        self.close_button.enabled = True
        show(self.findings, True)
        return told

    def _offer_references(self) -> None:
        groups = [group for group in candidates(self.viewer) if len(group) > 1]
        for layer in self.viewer.layers:
            tag = tag_of(layer)
            is_picture = PASSING not in layer.metadata and (tag is None or tag.role == "image")
            if isinstance(layer, Image) and is_picture:
                groups.append((layer,))
        self.reference.offer(
            [(_NO_REFERENCE, _NO_REFERENCE), *map(entry, groups)], self.reference.value
        )

    def _ask_and_export(self) -> None:
        if path := ask_to_save(self, "Export the table", "comparison.csv", "CSV (*.csv)"):
            self.export(path)


def _check_fits(source: Source, region: Region, count: int) -> None:
    plane = crop(source.stack, {**region, "Z": slice(0, 1)})
    with_maps = plane.data.size * (plane.dtype.itemsize + _MAP_BYTES)
    if disk_store.is_too_large(count * with_maps, plane):
        raise FusionError(
            "These results would not fit in memory. Compare the region on screen, or fewer methods."
        )


def _method_list() -> QListWidget:
    methods = QListWidget()
    methods.setFixedHeight(124)
    methods.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
    for name, method in METHODS.items():
        item = QListWidgetItem(name, methods)
        item.setToolTip(tip(method.summary))
        item.setCheckState(Qt.CheckState.Checked if name in _AT_FIRST else Qt.CheckState.Unchecked)
    return methods


def _table() -> Any:
    table: Any = QTableWidget()
    table.setFixedHeight(160)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(22)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
    return table


def _fill(table: Any, rows: list[Row]) -> None:
    names = [name for name in {**_COLUMNS, **rows[0].metrics} if name in rows[0].metrics]
    headings = [("Method", "Click a heading to sort."), ("Seconds", "The time to fuse this much.")]
    headings += [_COLUMNS.get(name, (name, name)) for name in names]
    table.setSortingEnabled(False)
    table.setRowCount(len(rows))
    table.setColumnCount(len(headings))
    for index, (text, help) in enumerate(headings):
        heading = QTableWidgetItem(text)
        heading.setToolTip(tip(help))
        table.setHorizontalHeaderItem(index, heading)
    for line, result in enumerate(rows):
        numbers = [result.seconds, *(result.metrics[name] for name in names)]
        for index, cell in enumerate([QTableWidgetItem(result.method), *map(_Number, numbers)]):
            table.setItem(line, index, cell)
    table.resizeColumnsToContents()
    table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.DescendingOrder)
    table.setSortingEnabled(True)
    table.selectRow(0)
