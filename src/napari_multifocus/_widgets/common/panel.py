"""What all the dock widgets share: a viewer, a run with progress and Cancel, and a way to end."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self
from weakref import WeakSet

from magicgui.widgets import Container, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QCoreApplication, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

from ...viewer._results.canvas import Canvas
from ...viewer._stacks.source import unwrapped
from .controls import Meter, Text, show
from .tasks import Report, Task, explained

PLUGIN = "napari-multifocus"
MAIN = "Fuse z-stack"
_WIDTH = 330


class Panel(Container):
    """A dock widget.

    Subclasses lay out `meter` and `notice` among their controls, and name in `locked` the controls
    that are out of reach during a run.
    """

    title: ClassVar[str]
    """As in the Plugins menu."""
    _open: ClassVar[WeakSet["Panel"]] = WeakSet()

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self.margins = (8, 6, 8, 6)
        self.native.layout().setSpacing(6)
        # Until it has joined the tabs, or it would make the window taller for good.
        self.native.setMinimumSize(_WIDTH, 1)
        self.native.setStyleSheet("QAbstractSpinBox { min-width: 30px; }")
        self.viewer = unwrapped(napari_viewer)
        self.canvas = Canvas.of(self.viewer)
        self.meter, self.notice = Meter(self.cancel), Text()
        self.locked: list[Widget] = []
        self._tasks: list[Task] = []
        self._listening: list[tuple[Any, Callable[..., None]]] = []
        self._needed: Sequence[Layer] = ()
        self._run = self.new_task(lambda report: self.meter.set(report.text, report.share))
        self._tabbing = self.new_timer(0, self._join_tabs)
        self.listen(self.viewer.layers.events.removed, self._layer_removed)
        self.native_parent_changed.connect(self._parent_changed)
        self.native.destroyed.connect(self._let_go)
        QCoreApplication.instance().aboutToQuit.connect(self._let_go)  # type: ignore[union-attr]
        self._open.add(self)

    @classmethod
    def found_in(cls, viewer: ViewerModel) -> Self | None:
        return next((p for p in cls._open if isinstance(p, cls) and p.viewer is viewer), None)

    @classmethod
    def shown_in(cls, viewer: ViewerModel) -> Self:
        """The viewer's widget of this kind, opened if need be, and brought to the front."""
        panel = cls.found_in(viewer) or open_panel(viewer, cls.title)
        bring_to_front(panel)
        return panel

    @property
    def is_open(self) -> bool:
        return self in self._open

    @property
    def busy(self) -> bool:
        return self._run.running

    def new_task(self, watch: Callable[[Report], None] | None = None) -> Task:
        self._tasks.append(Task(self.native, watch))
        return self._tasks[-1]

    def new_timer(self, milliseconds: int, action: Callable[[], None]) -> QTimer:
        """A timer that acts once, so long after it was last started."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(action)
        return timer

    def later(self, action: Callable[[], None]) -> None:
        """Act once napari has finished with the present event."""
        timer = self.new_timer(0, lambda: action() if self.is_open else None)
        timer.timeout.connect(timer.deleteLater)
        timer.start()

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to one of napari's events, for as long as the widget is open."""
        emitter.connect(callback)
        self._listening.append((emitter, callback))

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Show a failure in the widget, rather than raise it."""
        try:
            yield
        except Exception as error:
            self.notice.report(explained(error), "error")

    def run(
        self,
        work: Callable[[Report], Any],
        done: Callable[[Any], str],
        needs: Sequence[Layer] = (),
    ) -> None:
        """Do `work` on a thread, then `done` here, which gives the words to show.

        Deleting a layer that it `needs` cancels it.
        """

        def finished(result: Any, warnings: list[str]) -> None:
            self._set_busy(False)
            with self.reporting_errors():
                told = " ".join([done(result), *warnings]).strip()
                self.notice.report(told, "warning" if warnings else "plain")

        def failed(why: str) -> None:
            self._set_busy(False)
            self.notice.report(why, "error")

        self.notice.report("")
        self.meter.set("", 0)
        self._set_busy(True)
        self._needed = needs
        self._run.start(work, finished, failed)

    def cancel(self, why: str = "Cancelled.") -> None:
        if self.busy:
            self._run.cancel()
            self._set_busy(False)
            self.notice.report(why)

    def tidy_up(self) -> None:
        """Take away whatever the widget has put in the viewer for the time being."""

    def tidy_other_panels(self) -> None:
        """End the other widgets' previews, comparisons and painting, which would be in the way."""
        for panel in list(self._open):
            if panel is not self and panel.viewer is self.viewer:
                panel.tidy_up()

    def _set_busy(self, busy: bool) -> None:
        self._needed = ()
        show(self.meter, busy)
        for widget in self.locked:
            widget.enabled = not busy

    def _layer_removed(self, event: Any) -> None:
        if event.value in self._needed:
            self.cancel("Cancelled, because the stack was deleted.")

    def _parent_changed(self, *_: object) -> None:
        """napari takes a widget out of its dock when the user closes that."""
        if self.native.parent() is None:
            self.cancel()
            self.tidy_up()
            self._let_go()
            return
        for emitter, callback in self._listening:
            emitter.connect(callback)
        self._open.add(self)
        self._tabbing.start()

    def _let_go(self, *_: object) -> None:
        """This touches nothing of Qt's, which may be gone already."""
        self._open.discard(self)
        for task in self._tasks:
            task.cancel()
        for emitter, callback in self._listening:
            emitter.disconnect(callback)

    def _join_tabs(self) -> None:
        """Share one place with our other widgets: one above the other, they outgrow a laptop."""
        dock, window = self.native.parent(), self.native.window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        dock.setWindowTitle(self.title)
        for other in (panel.native.parent() for panel in self._open if panel is not self):
            if isinstance(other, QDockWidget) and other.window() is window and other.isVisible():
                if other not in window.tabifiedDockWidgets(dock):
                    window.tabifyDockWidget(other, dock)
                bring_to_front(self)
                break
        self.native.setMinimumHeight(0)

    def make_way(self) -> None:
        """Leave only the Fuse widget's tab beside this one's. The others keep their settings."""
        for panel in list(self._open):
            dock = panel.native.parent()
            is_spare = (
                MAIN not in (panel.title, self.title) and panel is not self and not panel.busy
            )
            is_tab = isinstance(dock, QDockWidget) and not dock.isFloating()
            if is_spare and is_tab and panel.viewer is self.viewer:
                panel.tidy_up()
                dock.hide()


def open_panel(viewer: ViewerModel, title: str) -> Any:
    return viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]


def bring_to_front(panel: Panel) -> None:
    if isinstance(dock := panel.native.parent(), QDockWidget):
        dock.show()
        dock.raise_()
        panel.make_way()
