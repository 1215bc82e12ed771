"""What all the dock widgets share: a viewer, a run with progress and Cancel, and a way to end."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, ClassVar
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from magicgui.widgets import Container, PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QCoreApplication, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

from ...viewer._results.canvas import Action, Canvas, TemporaryView
from ...viewer._stacks.source import unwrapped
from ...viewer._stacks.viewport import fit_view, is_zoomed_in
from .arrivals import follow_arrivals
from .controls import Meter, Text, button, show
from .tasks import Report, Task, explained

KEPT: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()
"""What was set for a viewer, or for a stack's first layer. It outlasts the widgets."""


class Panel(Container):
    """A dock widget.

    Subclasses lay out `meter` and `notice` where they push no button aside, and name in `locked`
    the controls that are out of reach during a run.
    """

    title: ClassVar[str]
    """As in the Plugins menu."""
    _open: ClassVar[WeakSet["Panel"]] = WeakSet()

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        self.margins = (8, 6, 8, 6)
        self.native.layout().setSpacing(5)
        # Until it has joined the tabs, or it would make the window taller for good.
        self.native.setMinimumSize(340, 1)
        self.native.setStyleSheet("QAbstractSpinBox { min-width: 30px; }")
        self.viewer = unwrapped(napari_viewer)
        self.canvas = Canvas.of(self.viewer)
        follow_arrivals(self.viewer)
        self.meter, self.notice = Meter(self.cancel), Text()
        self.locked: list[Widget] = []
        self._tasks: list[Task] = []
        self._listening: list[tuple[Any, Callable[..., None]]] = []
        self._needed: Sequence[Layer] = ()
        self._run = self.new_task(lambda report: self.meter.set(report.text, report.share))
        self._tabbing = self.new_timer(0, self._join_tabs)
        seen = [layer for layer in self.viewer.layers if layer.visible]
        if seen and not is_zoomed_in(self.viewer, seen[-1]):  # the dock is about to crop it
            self.new_timer(100, partial(self._refit, self.viewer.scene.camera.center)).start()
        self.listen(self.viewer.layers.events.removed, self._layer_removed)
        self.native_parent_changed.connect(self._parent_changed)
        self.native.destroyed.connect(self._let_go)
        QCoreApplication.instance().aboutToQuit.connect(self._let_go)  # type: ignore[union-attr]
        self._open.add(self)

    @property
    def is_open(self) -> bool:
        return self in self._open

    @property
    def busy(self) -> bool:
        return self._run.running

    def attempt(self, action: Callable[..., object], *arguments: Any) -> None:
        """Act, and show a failure in the widget."""
        try:
            if self.is_open:
                action(*arguments)
        except Exception as error:
            self.notice.report(explained(error), "error")

    def button(
        self, text: str, action: Callable[[], object], help: str = "", main: bool = False
    ) -> PushButton:
        return button(text, partial(self.attempt, action), help, main)

    def new_task(self, watch: Callable[[Report], None] | None = None) -> Task:
        self._tasks.append(Task(self.native, watch))
        return self._tasks[-1]

    def new_timer(self, milliseconds: int, action: Action) -> QTimer:
        """A timer that acts once, so long after it was last started."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(lambda: self.attempt(action))
        return timer

    def later(self, action: Action) -> None:
        """Act once napari has finished with the present event."""
        timer = self.new_timer(0, action)
        timer.timeout.connect(timer.deleteLater)
        timer.start()

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to one of napari's events, for as long as the widget is open."""
        emitter.connect(callback)
        self._listening.append((emitter, callback))

    def keep(self, *controls: Any) -> None:
        """Have these keep their values when the widget is closed and opened again."""
        kept = KEPT.setdefault(self.viewer, {})
        for control in controls:
            key = self.title, control.label or control.text  # a tick box has no label
            control.value = kept.get(key, control.value)
            control.changed.connect(lambda value, key=key: kept.update({key: value}))

    def borrow(
        self, ended: Action, alone: Collection[Layer] | None = None, **how: Any
    ) -> TemporaryView:
        """Take the canvas, at most until the widget is closed."""
        return self.canvas.lend(TemporaryView(ended, self.later, **how), alone)

    def run(
        self,
        stage: str,
        work: Callable[[Report], Any],
        done: Callable[[Any], str],
        needs: Sequence[Layer] = (),
    ) -> None:
        """Do `work` on a thread, then `done` here, which gives the words to show.

        Deleting a layer that it `needs` cancels it.
        """

        def finished(result: Any, warnings: list[str]) -> None:
            self._set_busy(False)
            told, warnings = done(result), self.untold(warnings)
            self.notice.report(
                " ".join([told, *warnings]).strip(), "warning" if warnings else "plain"
            )

        self.notice.report("")
        self.meter.set(stage, 0)
        self._set_busy(True)
        self._needed = needs
        self._run.start(
            work, partial(self.attempt, finished), partial(self._stopped, "error"), stage
        )

    def untold(self, warnings: list[str]) -> list[str]:
        """Those of a run's warnings that the widget does not show elsewhere."""
        return warnings

    def cancel(self, why: str = "Cancelled.") -> None:
        if self.busy:
            self._run.cancel()
            self._stopped("plain", why)

    def tidy_up(self) -> None:
        """Take away whatever the widget has put in the viewer for the time being."""
        if self.canvas.lent and self.canvas.lent.later == self.later:
            self.canvas.give_back()

    def _stopped(self, kind: str, why: str) -> None:
        self._set_busy(False)
        self.notice.report(why, kind)

    def _set_busy(self, busy: bool) -> None:
        self._needed = ()
        show(self.meter, busy)
        for widget in self.locked:
            widget.enabled = not busy

    def _layer_removed(self, event: Any) -> None:
        if event.value in self._needed:
            self.cancel("Cancelled, because the stack was deleted.")

    def _refit(self, centre: tuple[float, ...]) -> None:
        seen = [layer for layer in self.viewer.layers if layer.visible]
        if seen and np.allclose(centre, self.viewer.scene.camera.center):
            fit_view(self.viewer, seen[-1])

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
        dock.setWindowTitle(self.title.split()[0])
        for other in (panel.native.parent() for panel in self._open if panel is not self):
            if isinstance(other, QDockWidget) and other.window() is window and other.isVisible():
                if other not in window.tabifiedDockWidgets(dock):
                    window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                break
        self.native.setMinimumHeight(0)


def open_panel(viewer: ViewerModel, title: str) -> Any:
    """The viewer's widget of this name, opened if need be, and brought to the front."""
    dock, panel = viewer.window.add_plugin_dock_widget("napari-multifocus", title)
    dock.show()
    dock.raise_()
    return panel
