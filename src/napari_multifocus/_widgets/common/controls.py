"""The small parts that the widgets are laid out from."""

import html
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton, Widget
from qtpy import QtWidgets
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QComboBox, QFileDialog, QMessageBox, QScrollArea, QSizePolicy

from .wording import in_own_words

_folder: list[Path] = []  # the one that the user last chose, if any
_RULES = {"plain": "transparent", "warning": "#e3a008", "error": "#e0483e"}


def tip(text: str) -> str:
    """A tooltip that wraps, and whose text stays text."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def column(*widgets: Widget) -> Container:
    return _box("vertical", widgets)


def beside(*widgets: Widget) -> Container:
    return _box("horizontal", widgets)


def row(title: str, *widgets: Widget, help: str = "", width: int = 80) -> Container:
    """Controls after their title. The titles of all rows line up."""
    label = Label(value=title)
    label.native.setFixedWidth(width)
    if title:
        widgets[0].label = title
    for widget in (label, *widgets):
        if isinstance(widget.native, QtWidgets.QAbstractSpinBox | QtWidgets.QLineEdit):  # greedy
            widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        if help and not widget.tooltip:
            widget.tooltip = tip(help)
    return beside(label, *widgets)


def _box(layout: Any, widgets: Sequence[Widget]) -> Container:
    box: Container = Container(widgets=widgets, layout=layout, labels=False)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(5)
    return box


def scrolling(content: Container, lines: int = 0) -> Container:
    """In a room of so many lines of text, or in all the room that is left."""
    box, area = column(), QScrollArea()
    content.native.layout().addStretch()
    area.setWidget(content.native)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    box.native.layout().addWidget(area)
    tall = QSizePolicy.Policy.Fixed if lines else QSizePolicy.Policy.Expanding
    box.native.setSizePolicy(QSizePolicy.Policy.Preferred, tall)
    if lines:
        area.setFixedHeight(lines * (area.fontMetrics().lineSpacing() + 5))
    return box


def as_image(colours: np.ndarray) -> QImage:
    rows, columns, _ = colours.shape
    return QImage(colours.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888).copy()


def show(widget: Widget, shown: bool) -> None:
    """`widget.visible = True` would open a window, for a widget that is not yet in one."""
    if not shown or widget.native.parent() is not None:
        widget.native.setVisible(shown)


def button(
    text: str, action: Callable[[], object], help: str = "", main: bool = False
) -> PushButton:
    made = PushButton(text=text, tooltip=tip(help) if help else None)
    made.clicked.connect(lambda: action())
    made.native.setStyleSheet("QPushButton { font-weight: bold; padding: 7px; }" * main)
    return made


def menu_button(text: str, actions: Callable[[], Mapping[str, Any]], help: str = "") -> PushButton:
    """Its entries are asked for each time that it opens."""

    def fill() -> None:
        menu.clear()
        for title, action in actions().items():
            menu.addAction(title, lambda action=action: action())

    made = PushButton(text=text, tooltip=tip(help) if help else None)
    made.native.setMenu(menu := QtWidgets.QMenu(made.native))
    menu.aboutToShow.connect(fill)
    return made


class Text(Label):
    """Wrapped text, never taken for markup, which takes no room while it is empty."""

    def __init__(self, value: str = "") -> None:
        super().__init__(value=value)
        self._kind = "plain"
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        show(self, bool(value))

    def report(self, text: str, kind: str = "plain") -> None:
        """`kind` is plain, warning or error."""
        if (text := in_own_words(text), kind) == (self.value, self._kind):
            return
        self.value, self._kind = text, kind
        rule = f"border-left: 3px solid {_RULES[kind]}; border-radius: 0; padding-left: 4px;"
        self.native.setStyleSheet("" if kind == "plain" else f"QLabel {{ {rule} }}")
        show(self, bool(text))


class Choice(ComboBox):
    """A drop-down list whose entries change, and which a long entry does not widen."""

    def __init__(self, entries: Sequence[tuple[str, Any]] = (), value: Any = None) -> None:
        held = list(entries)
        super().__init__(choices=lambda _: held)
        self._entries = held
        if value is not None:
            self.value = value
        adjust = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(adjust)
        self.native.setMinimumContentsLength(8)

    def offer(
        self, entries: Sequence[tuple[str, Any]], value: Any = None, longest: int = 26
    ) -> None:
        """Set the entries and choose `value`, or else the first, without signalling."""
        seen: Counter[str] = Counter()  # magicgui would merge entries of the same name
        entries = [(_numbered(_shortened(name, longest), seen), data) for name, data in entries]
        with self.changed.blocked():
            if entries != self._entries:
                self._entries[:] = entries
                self.native.clear()
                self.reset_choices()
            if entries:
                self.value = value if value in self.choices else entries[0][1]


def _shortened(name: str, longest: int) -> str:
    """Names differ at their ends, and Qt would cut the end off."""
    return name if len(name) <= longest else f"{name[:9]}…{name[10 - longest :]}"


def _numbered(name: str, seen: Counter[str]) -> str:
    seen[name] += 1
    return name if seen[name] == 1 else f"{name} [{seen[name]}]"


class Fold(Container):
    """Controls that are out of sight until their title is clicked, which closes its `rivals`."""

    def __init__(self, title: str, content: Container, picture: Any = None) -> None:
        self._title, self._content, self.header = title, content, PushButton()
        self.header.native.setCheckable(True)
        self.header.native.setStyleSheet(
            "QPushButton { text-align: left; background: none; border: none; padding: 2px 0; }"
        )
        super().__init__(widgets=[self.header, content], labels=False)
        self.margins, content.margins = (0, 0, 0, 0), (12, 0, 2, 6)
        self.native.layout().setSpacing(2)
        if picture is not None:
            content.native.layout().insertWidget(0, picture)
        self._scrolling = QTimer(self.native)
        self._scrolling.setSingleShot(True)
        self._scrolling.timeout.connect(self._scroll)
        self.rivals: Sequence[Fold] = ()
        self.toggled = self.header.native.toggled
        self.toggled.connect(self._redraw)
        self._redraw()

    @property
    def is_open(self) -> bool:
        return bool(self.header.native.isChecked())

    def set_open(self, is_open: bool) -> None:
        self.header.native.setChecked(is_open)

    def set_title(self, title: str) -> None:
        self._title = title
        self.header.text = f"{'▾' if self.is_open else '▸'} {title}"

    def _redraw(self, *_: object) -> None:
        self.set_title(self._title)
        show(self._content, self.is_open)
        if self.is_open and self.rivals:
            for other in self.rivals:
                other.set_open(other is self)
            self._scrolling.start(30)  # once it has its size

    def _scroll(self) -> None:
        for part in (self, self.header):
            self.native.parent().parent().parent().ensureWidgetVisible(part.native, 0, 0)


class Meter(Container):
    """What is being done, how far it has got, and the way to stop it."""

    def __init__(self, cancel: Callable[[], object]) -> None:
        self.text, self.bar = Text(), ProgressBar(min=0, max=1000)
        self.cancel_button = button("Cancel", cancel, "Stop, and leave everything as it was.")
        super().__init__(widgets=[beside(self.bar, self.cancel_button), self.text], labels=False)
        self.margins = (0, 0, 0, 0)
        show(self, False)

    def set(self, text: str, share: float) -> None:
        self.text.report(text)
        self.bar.value = round(min(share, 1) * self.bar.max)


def _remembered(name: str) -> Path | None:
    if name:
        _folder[:] = [Path(name).parent]
    return Path(name) if name else None


def ask_to_open(parent: Widget, title: str, kinds: str = "") -> Path | None:
    """A file of these kinds, or else a folder."""
    start = "".join(map(str, _folder))
    if kinds:
        return _remembered(QFileDialog.getOpenFileName(parent.native, title, start, kinds)[0])
    return _remembered(QFileDialog.getExistingDirectory(parent.native, title, start))


def ask_to_save(parent: Widget, title: str, suggestion: Path | str, kinds: str) -> Path | None:
    """A name with the chosen kind's ending. If the file exists, the user agreed to replace it."""
    start = _folder[0] / Path(suggestion).name if _folder else suggestion
    name, kind = QFileDialog.getSaveFileName(parent.native, title, str(start), kinds)
    _remembered(name)
    endings = tuple(f".{ending}" for ending in re.findall(r"\*\S*\.(\w+)", kinds))
    if not name or name.lower().replace(".tiff", ".tif").endswith(endings):
        return Path(name) if name else None
    path = Path(name + re.findall(r"\*([.\w]+)", kind or kinds)[0])
    return None if path.exists() and not agrees(parent, "Replace the existing file?") else path


def agrees(parent: Widget, question: str) -> bool:
    answer = QMessageBox.question(parent.native, "Multifocus", question)
    return answer == QMessageBox.StandardButton.Yes
