"""Choosing a stack among the viewer's layers."""

from dataclasses import dataclass
from typing import Any, ClassVar
from weakref import WeakKeyDictionary, WeakSet

from magicgui.widgets import LineEdit
from napari.layers import Layer
from psygnal import Signal

from ..._model import FusionError
from ..._model.axes import require_z
from ...viewer._results.fusion_layers import fusion_layers_of
from ...viewer._stacks.candidates import Group, candidates, pointed_at
from ...viewer._stacks.source import Source, image_layers, known_axes, likely_axes, shared_name
from ...viewer._stacks.viewport import is_from_top
from .controls import Choice, Fold, Text, column, row, show, tip
from .panel import Panel

LIST_EVENTS = {"inserted", "removed", "reordered", "name"}
_LAYER_EVENTS = {"data", "axis_labels"}
_COUNTED = {"M": "tile", "Z": "plane", "C": "channel", "T": "time point"}
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_OTHER_AXES = {"T": "time", "C": "channels", "S": "colour"}
_NO_STACK = "Open a z-stack, or try File > Open Sample > Multifocus."


@dataclass(frozen=True)
class Several:
    """A list entry for more than one layer. Qt would turn a bare tuple into a list."""

    layers: Group


def entry(group: Group) -> tuple[str, Any]:
    if len(group) == 1:
        return group[0].name, group[0]
    name = shared_name(group)[0]
    return name if len(name) > 15 else f"{name} ({len(group)} layers)", Several(group)


def group_of(value: Any) -> Group:
    return value.layers if isinstance(value, Several) else () if value is None else (value,)


class StackChooser:
    """The Stack and Axes rows. It follows the selection in the layer list, and reads no pixels."""

    changed = Signal()
    _typed: ClassVar[WeakKeyDictionary[Layer, dict[Any, str]]] = WeakKeyDictionary()
    """The axes that the user gave, which hold in every widget."""
    _all: ClassVar[WeakSet["StackChooser"]] = WeakSet()

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._state: Any = None
        self.layer, self.axes, self.summary = Choice(), LineEdit(), Text()
        letters = row(
            "Axes",
            self.axes,
            help="One letter for each axis of the data, in order. Z is focus, which is fused. "
            "Y and X are the picture, C is channel, S is the colours of RGB, and T (or any "
            "other letter) is fused one by one. Change them if the line below is wrong.",
        )
        self.fold = Fold("Axes", column(letters))
        self.fold.header.tooltip = tip("Click to see or change the axes' letters.")
        self.box = column(
            row(
                "Stack",
                self.layer,
                help="The layer that holds the z-stack. For one layer per channel or per plane, "
                "select them all in the layer list.",
            ),
            self.fold,
            self.summary,
        )
        self.layer.changed.connect(self._picked)
        self.axes.changed.connect(self._axes_typed)
        panel.listen(self._viewer.layers.events, self._layers_changed)
        panel.listen(self._viewer.layers.selection.events.changed, self._selection_changed)
        for emitter in (self._viewer.dims.events.order, self._viewer.dims.events.ndisplay):
            panel.listen(emitter, self.describe)
        self._all.add(self)
        self.choose(pointed_at(self._viewer))

    @property
    def group(self) -> Group:
        return group_of(self.layer.value)

    def source(self, *, needs_z: bool = True) -> Source:
        """The chosen stack as it is now. Raises a FusionError if there is none to fuse."""
        if not self.group:
            raise FusionError(_NO_STACK)
        source = Source(image_layers(self.group), self.axes.value.strip())
        if needs_z:
            require_z(source.axes, source.stack.shape, source.stack.sources)
        return source

    def source_if_any(self, *, needs_z: bool = True) -> Source | None:
        try:
            return self.source(needs_z=needs_z)
        except FusionError:
            return None

    def choose(self, group: Group | None) -> None:
        """Bring the list up to date, and choose this stack, or else keep the present one."""
        groups = candidates(self._viewer)
        group = group or self.group
        if not group or not all(layer in self._viewer.layers for layer in group):
            group = next((g for g in groups if len(g) > 1 or g[0].ndim > 2), (*groups, ())[0])
        if group and group not in groups:
            groups.insert(0, group)
        self.layer.offer([*map(entry, groups)], entry(group)[1] if group else None)
        self._refresh()

    def _key(self) -> Any:
        return len(self.group), tuple(self.group[0].data.shape)

    def _refresh(self, *, force: bool = False) -> None:
        group, guessed = self.group, False
        axes = self._typed.get(group[0], {}).get(self._key()) if group else ""
        if axes is None:
            axes = known_axes(group, self._viewer)
            guessed = axes is None
            axes = axes or likely_axes(group[0])
            try:
                axes = Source(group, axes).axes
            except FusionError:  # the summary says why
                guessed = False
        if axes != self.axes.value:
            with self.axes.changed.blocked():
                self.axes.value = axes
        try:
            source = self.source()
            said = _described(source) + " These axes are a guess: check them." * guessed
            if self._viewer.dims.ndisplay == 2 and not is_from_top(self._viewer, source.layout):
                said += " The view is from the side, and Z is still what is fused."
            self.summary.report(said, "warning" if guessed else "plain")
            self.fold.set_title(_axes_in_words(source))
        except FusionError as error:
            self.summary.report(str(error), "warning" if group else "plain")
            self.fold.set_title("Axes")
            guessed = bool(group)
        show(self.fold, bool(group))
        if guessed:
            self.fold.set_open(True)
        state = [id(layer) for layer in group], axes.upper()
        if force or state != self._state:
            self._state = state
            self.changed.emit()

    def _picked(self) -> None:
        group = self.group
        self._viewer.layers.selection.clear()
        self._viewer.layers.selection.update(group)
        self.choose(group)
        if group and not self._panel.canvas.showing(group):
            shown = fusion_layers_of(self._viewer.layers, group)
            self._panel.canvas.show_result(shown) if shown else self._panel.canvas.show_stack(group)

    def describe(self) -> None:
        """Catch up with a turn of the view, or a new calibration."""
        self._refresh()

    def _axes_typed(self) -> None:
        if self.group:
            self._typed.setdefault(self.group[0], {})[self._key()] = self.axes.value
            for chooser in self._all:
                if chooser._panel.is_open and chooser.group == self.group:
                    chooser._refresh()

    def _layers_changed(self, event: Any) -> None:
        if event.type in LIST_EVENTS:
            pointed = pointed_at(self._viewer) if event.type == "inserted" else None
            self.choose(pointed if pointed and event.value in pointed else None)
        elif event.type in _LAYER_EVENTS and event.sources[0] in self.group:
            self._refresh(force=True)

    def _selection_changed(self) -> None:
        selection = self._viewer.layers.selection
        stays = len(selection) == 1 and selection.active in self.group
        self.choose(None if stays else pointed_at(self._viewer))


def _described(source: Source) -> str:
    """Such as "45 planes 0.5 µm apart, 2 channels, 133 x 130 pixels."."""
    stack = source.stack
    sizes, z = stack.sizes, stack.axes.index("Z")
    parts = []
    for letter in "Z" + "".join(a for a in stack.axes if a not in "ZYXS" and sizes[a] > 1):
        counted = _COUNTED.get(letter)
        plural = "" if sizes[letter] == 1 else "s"
        parts.append(
            f"{sizes[letter]} {counted}{plural}" if counted else f"{sizes[letter]} along {letter}"
        )
    if stack.units[z]:
        parts[0] += f" {abs(stack.scale[z]):.3g} {stack.units[z]} apart"
    colour = " colour" if sizes.get("S", 1) > 1 else ""
    size = f"{sizes['X']}\N{NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NO-BREAK SPACE}{sizes['Y']}"
    return f"{', '.join(parts)}, {size}{colour} pixels."


def _axes_in_words(source: Source) -> str:
    """Such as "Z is the first axis; colour"."""
    axes, sizes = source.layer_axes, source.stack.sizes
    if "Z" not in axes:
        z = "Each layer is a plane"
    else:
        at = axes.index("Z")
        z = f"Z is the {_ORDINALS[at]} axis" if at < len(_ORDINALS) else f"Z is axis {at + 1}"
    has = [word for letter, word in _OTHER_AXES.items() if sizes.get(letter, 1) > 1]
    return "; ".join([z, *has])
