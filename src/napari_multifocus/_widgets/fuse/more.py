"""The Fuse widget's More menu: settings files, text for the clipboard, and the other widgets."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QApplication

from ..._engine.settings import Settings
from ..._figures.methods_text import methods_text
from ..._io.settings import read_settings, write_settings
from ..._model import FusionError
from ...viewer._stacks.script import axes_for_file, axes_from_file, python_script
from ...viewer._stacks.source import Source
from ..common.choosers import StackChooser
from ..common.controls import ask_to_open, ask_to_save, menu_button
from ..common.panel import Panel, open_panel
from ..common.wording import described
from .calibration import Subject
from .form import Form
from .saving import Saving


class More:
    def __init__(
        self,
        panel: Panel,
        chooser: StackChooser,
        form: Form,
        stitch: CheckBox,
        subject: Subject,
        saving: Saving,
    ) -> None:
        self._panel, self._chooser, self._form = panel, chooser, form
        self._stitch, self._subject, self._saving = stitch, subject, saving
        self.button = menu_button("More", self._actions)

    def save_settings(self, path: Path) -> None:
        source = self._chooser.source_if_any()
        write_settings(self._form.arguments | {"axes": source and axes_for_file(source)}, path)
        self._panel.notice.report(
            f"Saved as {path.name}: {described(Settings.of(self._form.arguments))}."
        )

    def load_settings(self, path: Path) -> None:
        arguments, source = read_settings(path), self._chooser.source_if_any(needs_z=False)
        if source and arguments.get("axes") and (axes := axes_from_file(source, arguments["axes"])):
            self._chooser.axes.value = Source(source.layers, axes).axes
        self._form.set(
            arguments, self._chooser.source(needs_z=False).stack if self._chooser.group else None
        )
        self._panel.notice.report(f"Loaded the settings of {path.name}.")

    def copy_as_python(self) -> None:
        """For the result if there is one, whatever the controls have been set to since."""
        (source, shown), arguments = self._subject(), self._form.arguments
        if shown is not None:
            if source is None:
                raise FusionError(
                    "A script needs the stack that this result was made from. Open it."
                )
            source, arguments = Source(source.layers, shown.request[1]), shown.fused.settings
        stitch = shown.is_stitched if shown else self._stitch.value
        self._copy(
            python_script(source or self._chooser.source(), arguments, stitch),
            "A script that repeats it",
        )

    def copy_methods_text(self) -> None:
        self._copy(methods_text(self._saving.result().current()), "The text for a paper's methods")

    def _copy(self, text: str, what: str) -> None:
        QApplication.clipboard().setText(text)  # type: ignore[union-attr]
        self._panel.notice.report(f"{what} is on the clipboard.")

    def _actions(self) -> dict[str, Callable[[], object]]:
        def save() -> None:
            if path := ask_to_save(
                self._panel, "Save settings", "settings.json", "Settings (*.json)"
            ):
                self.save_settings(path)

        def load() -> None:
            kinds = "Settings or an earlier result (*.json *.tif *.tiff *.png);;All files (*)"
            if path := ask_to_open(self._panel, "Load settings", kinds):
                self.load_settings(path)

        actions: dict[str, Callable[[], object]] = {
            "Save movie…": partial(self._saving.ask, "movie"),
            "Copy methods text": self.copy_methods_text,
            "Copy as Python": self.copy_as_python,
            "Save settings…": save,
            "Load settings…": load,
        }
        actions |= {
            t: partial(open_panel, self._panel.viewer, t)
            for t in ("Compare methods", "Retouch", "Batch")
        }
        return {text: partial(self._panel.attempt, action) for text, action in actions.items()}
