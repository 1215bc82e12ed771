"""Running slow work on a thread, with progress, cancelling and the warnings that it gave."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._model import FusionError
from ..._model.errors import collected_warnings, without_folders

_CHECK_MS = 15


class Cancelled(BaseException):
    """Not an Exception, so that a batch does not take it for one bad file and carry on."""


class Report:
    """What the work is given: a progress callable, which raises once the work is cancelled."""

    def __init__(self, text: str) -> None:
        self.text, self.share = text, 0.0
        self.cancelled = False

    def __call__(self, done: int, total: int) -> None:
        if self.cancelled:
            raise Cancelled
        self.share = done / max(total, 1)

    def stage(self, text: str) -> None:
        """Name what is being done now, and start its progress from 0."""
        self.text = text
        self(0, 1)


class Task:
    """One piece of work at a time. Starting another drops the one before, result and all.

    The GUI thread polls for the outcome, so the worker never touches Qt and cannot outlive
    anything that it needs.
    """

    def __init__(self, parent: QObject, watch: Callable[[Report], None] | None = None) -> None:
        self._watch = watch
        self._report: Report | None = None
        self._outcome: list[Callable[[], None]] = []
        self._timer = QTimer(parent)
        self._timer.timeout.connect(self._check_outcome)

    @property
    def running(self) -> bool:
        return self._report is not None

    def start(
        self,
        work: Callable[[Report], Any],
        done: Callable[[Any, list[str]], None] | None = None,
        failed: Callable[[str], None] | None = None,
        stage: str = "",
    ) -> None:
        """Run `work` on a thread; then, on this one, `done(result, warnings)` or `failed(why)`."""
        self.cancel()
        report, outcome = self._report, self._outcome = Report(stage), []

        def run() -> None:
            try:
                with collected_warnings() as warnings:
                    result = work(report)
            except Cancelled:
                pass
            except Exception as error:
                why = "" if report.cancelled else explained(error)
                outcome.append(lambda: failed(why) if failed else None)
            else:
                said = [*map(without_folders, warnings)]
                outcome.append(lambda: done(result, said) if done else None)

        threading.Thread(target=run, name="multifocus-task").start()
        self._timer.start(_CHECK_MS)

    def cancel(self) -> None:
        """Returns at once. The thread ends at its next report of progress."""
        if self._report is not None:
            self._report.cancelled = True
        self._report, self._outcome = None, []

    def _check_outcome(self) -> None:
        if self._report is not None and not self._outcome:
            if self._watch is not None:
                self._watch(self._report)
            return
        outcome = self._outcome
        self._timer.stop()
        self._report, self._outcome = None, []
        for finish in outcome:
            finish()


def explained(error: Exception) -> str:
    """An error in words for the user. The traceback of an unforeseen one goes to the log."""
    if isinstance(error, FusionError):
        return without_folders(str(error))
    if isinstance(error, MemoryError):
        return "Memory ran out. Close other layers or programs, or use fewer planes."
    logging.getLogger("napari_multifocus").error("The work failed", exc_info=error)
    return f"It failed with {type(error).__name__}: {error}"
