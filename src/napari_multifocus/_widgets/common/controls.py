"""The small parts that the widgets are laid out from."""

import html
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QFileDialog, QMessageBox, QSizePolicy

LABEL_WIDTH = 84
_LONGEST_ENTRY = 26
_RULES = {"plain": "transparent", "warning": "#e3a008", "error": "#e0483e"}


def tip(text: str) -> str:
    """A tooltip that wraps, and whose text stays text."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def column(*widgets: Widget) -> Container:
    return _box("vertical", widgets)


def beside(*widgets: Widget) -> Container:
    return _box("horizontal", widgets)


def row(title: str, *widgets: Widget, help: str = "", width: int = LABEL_WIDTH) -> Container:
    """Controls after their title. The titles of all rows line up."""
    label = Label(value=title)
    label.native.setFixedWidth(width)
    if title:
        widgets[0].label = title
    for widget in (label, *widgets):
        if isinstance(widget.native, QAbstractSpinBox):  # or it would ask for a wide dock
            widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        if help and not widget.tooltip:
            widget.tooltip = tip(help)
    return beside(label, *widgets)


def _box(layout: Any, widgets: Sequence[Widget]) -> Container:
    box: Container = Container(widgets=widgets, layout=layout, labels=False)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(5)
    return box


def show(widget: Widget, shown: bool) -> None:
    """`widget.visible = True` would open a window, for a widget that is not yet in one."""
    if not shown or widget.native.parent() is not None:
        widget.native.setVisible(shown)


def button(text: str, action: Callable[[], object], help: str = "") -> PushButton:
    made = PushButton(text=text, tooltip=tip(help) if help else None)
    made.clicked.connect(lambda: action())
    return made


def main_button(text: str, action: Callable[[], object], help: str = "") -> PushButton:
    """The one that the widget is for."""
    made = button(text, action, help)
    made.native.setStyleSheet("QPushButton { font-weight: bold; padding: 7px; }")
    return made


class Text(Label):
    """Wrapped text, never taken for markup, which takes no room while it is empty."""

    def __init__(self, value: str = "") -> None:
        super().__init__(value=value)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        show(self, bool(value))

    def report(self, text: str, kind: str = "plain") -> None:
        """`kind` is plain, warning or error."""
        self.value = text
        rule = f"border-left: 3px solid {_RULES[kind]}; border-radius: 0; padding-left: 4px;"
        self.native.setStyleSheet("" if kind == "plain" else f"QLabel {{ {rule} }}")
        show(self, bool(text))


class Choice(ComboBox):
    """A drop-down list whose entries change, and which a long entry does not widen."""

    def __init__(self, entries: Sequence[tuple[str, Any]] = ()) -> None:
        held = list(entries)
        super().__init__(choices=lambda _: held)
        self._entries = held
        adjust = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(adjust)
        self.native.setMinimumContentsLength(8)

    def offer(self, entries: Sequence[tuple[str, Any]], value: Any = None) -> None:
        """Set the entries and choose `value`, or else the first, without signalling."""
        seen: Counter[str] = Counter()  # magicgui would merge entries of the same name
        entries = [(_numbered(_shortened(name), seen), data) for name, data in entries]
        with self.changed.blocked():
            if entries != self._entries:
                self._entries[:] = entries
                self.native.clear()
                self.reset_choices()
            if entries:
                self.value = value if value in self.choices else entries[0][1]


def _shortened(name: str) -> str:
    """Names differ at their ends, and Qt would cut the end off."""
    return name if len(name) <= _LONGEST_ENTRY else f"{name[:9]}…{name[10 - _LONGEST_ENTRY :]}"


def _numbered(name: str, seen: Counter[str]) -> str:
    seen[name] += 1
    return name if seen[name] == 1 else f"{name} [{seen[name]}]"


class Fold(Container):
    """Controls that are out of sight until their title is clicked."""

    def __init__(self, title: str, content: Container) -> None:
        self._title, self._content = title, content
        self.header = PushButton()
        self.header.native.setCheckable(True)
        self.header.native.setStyleSheet(
            "QPushButton { text-align: left; background: none; border: none; padding: 3px 0; }"
        )
        super().__init__(widgets=[self.header, content], labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(2)
        content.margins = (12, 0, 0, 0)
        self.header.native.toggled.connect(self._redraw)
        self._redraw()

    def set_open(self, is_open: bool) -> None:
        self.header.native.setChecked(is_open)

    def set_title(self, title: str) -> None:
        self._title = title
        self._redraw()

    def _redraw(self, *_: object) -> None:
        is_open = self.header.native.isChecked()
        self.header.text = f"{'▾' if is_open else '▸'} {self._title}"
        show(self._content, is_open)


class Meter(Container):
    """What is being done, how far it has got, and the way to stop it."""

    def __init__(self, cancel: Callable[[], object]) -> None:
        self.text, self.bar = Text(), ProgressBar(min=0, max=1000)
        self.cancel_button = button("Cancel", cancel, "Stop, and leave everything as it was.")
        super().__init__(widgets=[beside(self.bar, self.cancel_button), self.text], labels=False)
        self.margins = (0, 0, 0, 0)
        show(self, False)

    def set(self, text: str, share: float) -> None:
        if text != self.text.value:
            self.text.report(text)
        self.bar.value = round(min(share, 1) * self.bar.max)


def ask_to_open(parent: Widget, title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent.native, title, "", kinds)
    return Path(name) if name else None


def ask_to_save(parent: Widget, title: str, suggestion: Path | str, kinds: str) -> Path | None:
    """A name with the chosen kind's ending. If the file exists, the user agreed to replace it."""
    name, kind = QFileDialog.getSaveFileName(parent.native, title, str(suggestion), kinds)
    endings = tuple(f".{ending}" for ending in re.findall(r"\*\S*\.(\w+)", kinds))
    if not name or name.lower().endswith(endings):
        return Path(name) if name else None
    path = Path(name + re.findall(r"\*([.\w]+)", kind or kinds)[0])
    return None if path.exists() and not agrees(parent, "Replace the existing file?") else path


def agrees(parent: Widget, question: str) -> bool:
    answer = QMessageBox.question(parent.native, "Multifocus", question)
    return answer == QMessageBox.StandardButton.Yes
