"""The Compare methods widget."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QTableWidget, QTableWidgetItem

from .._diagnosis.choosing import choose
from .._engine.regions import Region, crop, loaded
from .._engine.settings import RUN_ARGUMENTS, Settings
from .._interactive.preview import middle_of
from .._io.write.atomic import replacing
from .._model import FusionError
from .._model.tables import write_csv
from ..methods import METHODS
from ..metrics._comparison import Row, compare, table_of
from ..viewer._results import disk_store
from ..viewer._results.canvas import TemporaryView
from ..viewer._results.fusion_layers import PASSING, tag_of
from ..viewer._results.side_by_side import reference_pixels, side_by_side
from ..viewer._stacks.candidates import candidates
from ..viewer._stacks.source import Source
from ..viewer._stacks.viewport import fit_view, region_on_view, whole_on_view
from .common.choosers import StackChooser, entry, group_of
from .common.controls import Choice, Text, ask_to_save, beside, column, row, show, tip
from .common.panel import KEPT, Panel, open_panel
from .common.tasks import Report
from .common.wording import method_title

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


class CompareWidget(Panel):
    """Run several methods on one stack, show them side by side, and table their scores."""

    title = "Compare methods"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.rows: list[Row] = []
        self.stack = StackChooser(self)
        self.methods = _method_list()
        self.scope = Choice([("The region on screen", "region"), ("The whole picture", "whole")])
        self.reference = Choice()
        help = "A picture of the same field that is known to be sharp, if you have one."
        form = column(
            self.stack.box,
            row("Fuse", self.scope, help="How much to fuse, at the time point on view."),
            row("Reference", self.reference, help=help),
        )
        form.native.layout().insertWidget(1, self.methods)
        help = "This stack's options in the Fuse widget hold here too."
        self.compare_button, self.table = self.button("Compare", self.compare, help, True), _table()
        self.use_button = self.button(
            "Use in Fuse", self.use_method, "Fuse with the selected method."
        )
        self.findings = column(
            beside(
                self.use_button,
                self.button("Export CSV…", self._ask_and_export),
                self.button("Close", self.tidy_up, "Put the viewer back as it was."),
            ),
            Text("Measures without a reference reward noise, so let your eye decide."),
        )
        self.findings.native.layout().insertWidget(0, self.table)
        self.extend([form, self.compare_button, self.findings, self.meter, self.notice])
        self.locked = [form, self.compare_button, self.findings]
        show(self.findings, False)
        self.keep(self.scope)
        self.table.cellDoubleClicked.connect(lambda *_: self.attempt(self.use_method))
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            self.listen(emitter, self._offer_references)
        self._offer_references()

    def ticked(self) -> list[str]:
        items: list[Any] = [self.methods.item(index) for index in range(self.methods.count())]
        return [
            name
            for name, item in zip(METHODS, items, strict=True)
            if item.checkState() == Qt.CheckState.Checked
        ]

    def compare(self) -> None:
        def work(report: Report) -> list[Row]:
            chosen = choose(source.stack, replace(asked, methods=(asked.method,)))[0]
            shared = {name: getattr(chosen, name) for name in RUN_ARGUMENTS}
            part = crop(source.stack, region)
            if part.data.nbytes <= disk_store.memory_budget():
                part = loaded(part, report)  # once, so that the times are the methods' own
            report.stage("Fusing and scoring…")
            return compare(part, methods, reference=reference, progress=report, **shared)

        source = self.stack.source()
        if self.scope.value == "whole":
            region = wanted = whole_on_view(self.viewer, source)
        else:
            region = middle_of(source.stack, wanted := region_on_view(self.viewer, source))
        asked = Settings.of(KEPT.get(source.layers[0], {}).get("arguments", {}))
        own = {method.name: method for method in asked.methods}
        if not (methods := [own.get(n, METHODS[n]()).within(region) for n in self.ticked()]):
            raise FusionError("Tick the methods to compare.")
        _check_fits(source, region, len(methods))
        known = () if self.reference.value == _NO_REFERENCE else group_of(self.reference.value)
        reference = reference_pixels(known, source, region) if known else None
        told = "" if region == wanted else "Only the middle of the view is compared."
        self.run("Reading…", work, partial(self._show, source, region, told), source.layers + known)

    def use_method(self) -> None:
        """With the settings of that cell, so that the result is what the user has judged."""
        title, group = self.table.item(max(self.table.currentRow(), 0), 0).text(), self._compared
        chosen = next(row for row in self.rows if method_title(row.method) == title)
        name, used = chosen.method, chosen.fusion.settings
        self.tidy_up()
        fuse = open_panel(self.viewer, "Fuse z-stack")
        fuse.stack.choose(group)
        own = fuse.form.arguments if fuse.form.arguments["method"] == name else {"method": name}
        fuse.redo(own | {k: v for k, v in used.items() if k in RUN_ARGUMENTS})

    def export(self, path: Path) -> None:
        with replacing(path, overwrite=True) as new:
            write_csv(table_of(self.rows), new)
        self.notice.report(f"Saved the table as {path.name}.")

    def _show(self, source: Source, region: Region, told: str, rows: list[Row]) -> str:
        self.rows, self._compared = rows, source.layers
        view = TemporaryView(lambda: None, self.later, camera=True)
        side_by_side(
            self.viewer, view, source, region, {method_title(r.method): r.fusion for r in rows}
        )
        # The grid's cells have no size until they are drawn, and a zoom set before then is lost.
        self.viewer.screenshot(flash=False)
        fit_view(self.viewer, view.own[0])
        _fill(self.table, rows)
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
    methods.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
    for name, method in METHODS.items():
        item = QListWidgetItem(method_title(name), methods)
        item.setToolTip(tip(method.summary))
        item.setCheckState(Qt.CheckState.Checked if name in _AT_FIRST else Qt.CheckState.Unchecked)
    return methods


def _table() -> Any:
    table: Any = QTableWidget()
    table.setFixedHeight(160)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(22)
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
    table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
    table.setHorizontalScrollMode(QTableWidget.ScrollMode.ScrollPerPixel)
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
        values = method_title(result.method), *(float(f"{n:.4g}") for n in numbers)
        for index, value in enumerate(values):
            table.setItem(line, index, cell := QTableWidgetItem())
            cell.setData(Qt.ItemDataRole.DisplayRole, value)  # so that numbers sort as numbers
    table.resizeColumnsToContents()
    table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.DescendingOrder)
    table.setSortingEnabled(True)
    table.selectRow(0)
