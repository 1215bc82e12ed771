"""Running slow work on a thread, with progress, cancelling and the warnings that it gave."""

import logging
import threading
import warnings
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from .._model import FusionError, FusionWarning

_CHECK_MS = 15
_this_thread = threading.local()


class Cancelled(BaseException):
    """Not an Exception, so that a batch does not take it for one bad file and carry on."""


class Report:
    """What the work is given: a progress callable, which raises once the work is cancelled."""

    def __init__(self) -> None:
        self.text, self.share = "", 0.0
        self.cancelled = False
        self.warnings: list[str] = []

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
    ) -> None:
        """Run `work` on a thread; then, on this one, `done(result, warnings)` or `failed(why)`."""
        self.cancel()
        _collect_warnings()
        report, outcome = self._report, self._outcome = Report(), []

        def run() -> None:
            _this_thread.warnings = report.warnings
            try:
                result = work(report)
            except Cancelled:
                pass
            except Exception as error:
                why = "" if report.cancelled else explained(error)
                outcome.append(lambda: failed(why) if failed else None)
            else:
                outcome.append(lambda: done(result, report.warnings) if done else None)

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
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Close other layers or programs, or use fewer planes."
    logging.getLogger("napari_multifocus").error("The work failed", exc_info=error)
    return f"It failed with {type(error).__name__}: {error}"


def _collect_warnings() -> None:
    """Have a worker's FusionWarnings go to its report.

    `warnings.catch_warnings` cannot do this: it is not safe with threads.
    """
    warnings.filterwarnings("always", category=FusionWarning)
    if not isinstance(warnings.showwarning, _Collector):
        warnings.showwarning = _Collector(warnings.showwarning)


class _Collector:
    def __init__(self, otherwise: Callable[..., None]) -> None:
        self._otherwise = otherwise

    def __call__(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        found = getattr(_this_thread, "warnings", None)
        if found is None or not issubclass(category, FusionWarning):
            self._otherwise(message, category, *where, **more)
        elif str(message) not in found:
            found.append(str(message))
