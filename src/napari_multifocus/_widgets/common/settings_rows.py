"""The controls for the arguments of `fuse`. Each holds a `setting`, which is its plain value."""

import math
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, LineEdit, SpinBox
from psygnal import Signal
from qtpy.QtCore import Qt

from ..._engine.volumes import reference_index
from ..._model import FusionError, Stack
from ..._model.planes import plane_range
from ...methods import METHODS, Method
from ...methods._base import Option
from ...viewer._stacks.source import Source
from .controls import Choice, Fold, Text, column, row, show, tip

_OPTION_LABEL_WIDTH = 150
_FEW_OPTIONS = 5
_IN_WORDS = {"leov": "energy of curvature", "leog": "energy of slope"}
_ALIGNMENTS = [("Shift", "translation"), ("Shift, scale and rotate", "similarity")]


class MethodRows:
    """The method, what it is good for, and its options, which come from its fields."""

    changed = Signal()

    def __init__(self) -> None:
        self.choice = Choice([(name, name) for name in METHODS])
        self.choice.native.setMaxVisibleItems(len(METHODS))
        for index, method in enumerate(METHODS.values()):
            self.choice.native.setItemData(index, tip(method.summary), Qt.ItemDataRole.ToolTipRole)
        self.summary = Text()
        help = "How the planes are combined. Start with adaptive."
        self.box = column(row("Method", self.choice, help=help), self.summary)
        self._forms = column()
        self.fold = Fold("", self._forms)
        self._controls: dict[str, dict[str, Any]] = {}
        self.choice.changed.connect(self._method_changed)
        self.fold.header.native.toggled.connect(self._summarise)
        self._method_changed()

    @property
    def options(self) -> dict[str, Any]:
        """The chosen method's controls, by the option's name."""
        return self._controls[self.choice.value]

    @property
    def setting(self) -> dict[str, Any]:
        return {"method": self.choice.value} | {
            k: c.setting if isinstance(c, _Numbers) else c.value for k, c in self.options.items()
        }

    def set(self, method: Method) -> None:
        with self.changed.blocked():
            self.choice.value = method.name
            for name, control in self.options.items():
                value = getattr(method, name)
                control.set(value) if isinstance(control, _Numbers) else setattr(
                    control, "value", value
                )
        self.changed.emit()

    def forget_points(self) -> None:
        """They belong to one stack."""
        for controls in self._controls.values():
            if "through" in controls:
                controls["through"].set(())

    def _method_changed(self) -> None:
        method = METHODS[self.choice.value]
        if method.name not in self._controls:
            controls = {option.name: _control(option) for option in method.options()}
            self._controls[method.name] = controls
            self._forms.append(
                column(*(_option_row(o, controls[o.name]) for o in method.options()))
            )
            self._forms[-1].native.layout().setSpacing(3)
            for control in controls.values():
                control.changed.connect(lambda: self.changed.emit())
        for name, form in zip(self._controls, self._forms, strict=True):
            show(form, name == method.name)
        self._summarise()
        self.fold.set_title(f"Options of {method.name}")
        show(self.fold, bool(self.options))
        self.changed.emit()

    def _summarise(self, *_: object) -> None:
        """The options take the summary's room while they are open."""
        crowded = self.fold.header.native.isChecked() and len(self.options) > _FEW_OPTIONS
        self.summary.report("" if crowded else METHODS[self.choice.value].summary)


class _Numbers(LineEdit):
    """Points, or a number for each channel. What cannot be read is left for `fuse` to refuse."""

    def __init__(self, option: Option) -> None:
        super().__init__()
        self._option = option
        self.native.setPlaceholderText("z,y,x; z,y,x" if option.type is tuple else "0")
        self.native.setMinimumWidth(40)
        self.set(option.default)

    @property
    def setting(self) -> Any:
        try:
            return self._option.parsed(self.value.strip() or "0" * self._option.per_channel)
        except ValueError:
            return self.value

    def set(self, value: Any) -> None:
        groups = value if self._option.type is tuple else [np.atleast_1d(value)]
        self.value = "; ".join(",".join(f"{x:.10g}" for x in group) for group in groups)


def _control(option: Option) -> Any:
    if option.type is tuple or option.per_channel:
        return _Numbers(option)
    if option.type is bool:
        return CheckBox(value=bool(option.default), text=_title(option))
    if option.choices:
        choice = Choice([(_IN_WORDS.get(name, name), name) for name in option.choices])
        choice.value = option.default
        return choice
    low, high, default = option.minimum or 0, option.maximum or 0, float(str(option.default))
    if option.type is int:
        box: Any = SpinBox(value=int(default), min=int(low), max=int(high), step=1)
    else:
        power = math.floor(math.log10((abs(default) or (high - low) / 10) / 2))
        box = FloatSpinBox(min=low, max=high, step=10.0**power, value=low)
        box.native.setDecimals(max(2 - power, 2))
        box.min, box.max, box.value = low, high, default
    box.native.setKeyboardTracking(False)
    return box


def _title(option: Option) -> str:
    return option.name.replace("_", " ").capitalize()


def _option_row(option: Option, control: Any) -> Any:
    default = (
        {True: "on", False: "off"}[bool(option.default)] if option.type is bool else option.default
    )
    control.tooltip = tip(help := f"{option.help} Default: {'none' if default == () else default}.")
    if option.type is bool:
        return control
    return row(_title(option), control, help=help, width=_OPTION_LABEL_WIDTH)


class ChannelRow:
    """The reference channel. The row is there only for a stack with channels."""

    changed = Signal()

    def __init__(self, title: str, help: str, without: str | None = None) -> None:
        self._without = [] if without is None else [(without, -1)]
        self._stack: Stack | None = None
        self.setting: int | str | None = None
        self.choice = Choice()
        self.box = row(title, self.choice, help=help)
        self.choice.changed.connect(self._picked)

    def set(self, channel: int | str | None) -> None:
        """Raises a FusionError if the stack has no such channel."""
        self.setting = reference_index(self._stack, channel) if self._stack else channel
        self._offer()
        self.changed.emit()

    def fit(self, source: Source | None) -> None:
        self._stack = None if source is None else source.stack
        self._offer()

    def _offer(self) -> None:
        stack = self._stack
        count = stack.sizes.get("C", 1) if stack else 1
        if stack is not None:
            try:
                self.setting = reference_index(stack, self.setting) if count > 1 else None
            except FusionError:
                self.setting = None
        names = stack.channel_names if stack else ()
        if len(set(names)) < count:
            names = tuple(f"channel {number}" for number in range(count))
        self.choice.offer([*self._without, *zip(names, range(count), strict=True)], self.setting)
        show(self.box, count > 1)

    def _picked(self) -> None:
        self.setting = None if self.choice.value == -1 else self.choice.value
        self.changed.emit()


class PlaneRow:
    """The first and the last plane to use, numbered as on napari's slider."""

    changed = Signal()

    def __init__(self) -> None:
        self._count: int | None = None
        self.setting: str | None = None
        self.first, self.last, self._to = SpinBox(max=0), SpinBox(max=0), Label(value="to")
        self.box = row(
            "Planes",
            self.first,
            self._to,
            self.last,
            help="The first and the last plane to use, numbered as on the slider under the "
            "picture. Leaving out planes in which nothing is sharp saves time.",
        )
        for box in (self.first, self.last):
            box.native.setKeyboardTracking(False)
            box.changed.connect(self._picked)

    def set(self, planes: str | None) -> None:
        """Raises a FusionError if the range selects none of the stack's planes."""
        if self._count is not None:
            self._display(plane_range(planes, self._count))
        self.setting = planes
        self.changed.emit()

    def fit(self, source: Source | None) -> None:
        """A range that does not suit the stack is dropped."""
        if source is None:
            return
        count = source.stack.sizes["Z"]
        self._count = count
        try:
            self._display(plane_range(self.setting, count))
        except FusionError:
            self.setting = None
            self._display(range(count))

    def _display(self, planes: range) -> None:
        for box, value in ((self.first, planes[0]), (self.last, planes[-1])):
            with box.changed.blocked():
                box.max = (self._count or 1) - 1
                box.value = value
        self._to.value = "to" if planes.step == 1 else f"by {planes.step} to"

    def _picked(self) -> None:
        first, last = sorted((self.first.value, self.last.value))
        text = f"{first or ''}:{'' if last + 1 == self._count else last + 1}"
        self.setting, self._to.value = None if text == ":" else text, "to"
        self.changed.emit()


class AlignRows:
    """Alignment and brightness matching."""

    changed = Signal()

    def __init__(self, default: str | None) -> None:
        self.choice = Choice([("Off", "off"), *_ALIGNMENTS])
        self.choice.value = default or "off"
        self.brightness = CheckBox(
            text="Match brightness",
            tooltip=tip(
                "For a lamp or a camera that flickers between planes. Leave it off for "
                "fluorescence, where brightness is signal."
            ),
        )
        help = (
            "For a picture that shifts or changes size with focus, as on stereo microscopes and "
            "manual stages. A motorised stage does not need it."
        )
        self.box = column(row("Align", self.choice, help=help), row("", self.brightness))
        for control in (self.choice, self.brightness):
            control.changed.connect(lambda: self.changed.emit())

    @property
    def setting(self) -> dict[str, Any]:
        align = None if self.choice.value == "off" else self.choice.value
        return {"align": align, "match_brightness": self.brightness.value}

    def set(self, align: str | None, match_brightness: bool) -> None:
        self.choice.value, self.brightness.value = align or "off", bool(match_brightness)
