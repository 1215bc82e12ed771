"""Choosing a stack among the viewer's layers."""

from dataclasses import dataclass
from typing import Any

from magicgui.widgets import LineEdit
from psygnal import Signal

from ..._model import FusionError
from ..._model.axes import COUNTED, require_z
from ..._model.units import sensible
from ...viewer._results.fusion_layers import fusion_layers_of
from ...viewer._stacks.candidates import Group, candidates, pointed_at
from ...viewer._stacks.source import Source, image_layers, known_axes, likely_axes, shared_name
from ...viewer._stacks.viewport import is_from_top
from .controls import Choice, Fold, Text, column, row, scrolling
from .panel import KEPT, Panel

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

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._state: Any = None
        self.layer, self.axes, self.summary = Choice(), LineEdit(), Text()
        about = Text(
            "One letter for each axis of the data, in order. Z is focus, which is fused. Y and X "
            "are the picture, C is channel, S is RGB, and T or any other is fused one by one."
        )
        self.fold = Fold("Axes", column(row("Axes", self.axes), about))
        help = "For one layer per channel or per plane, select them all in the layer list."
        self.box = column(row("Stack", self.layer, help=help), scrolling(column(self.summary), 2))
        self.layer.changed.connect(self._picked)
        self.axes.changed.connect(self._axes_typed)
        panel.listen(self._viewer.layers.events, self._layers_changed)
        panel.listen(self._viewer.layers.selection.events.changed, self._selection_changed)
        for emitter in (self._viewer.dims.events.order, self._viewer.dims.events.ndisplay):
            panel.listen(emitter, self._turned)
        self.choose(pointed_at(self._viewer))

    @property
    def group(self) -> Group:
        return group_of(self.layer.value)

    def source(self, *, needs_z: bool = True) -> Source:
        """The chosen stack as it is now. Raises a FusionError if there is none to fuse.

        Unless it `needs_z`, a mosaic of single planes will do.
        """
        if not self.group:
            raise FusionError(_NO_STACK)
        axes = KEPT.get(self.group[0], {}).get(self._key(), self.axes.value)
        source = Source(image_layers(self.group), axes.strip())
        if needs_z or not source.stack.tile_offsets:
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
        axes = KEPT.get(group[0], {}).get(self._key()) if group else ""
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
            source = self.source(needs_z=False)
            said = _described(source) + " These axes are a guess: check them below." * guessed
            if self._viewer.dims.ndisplay == 2 and not is_from_top(self._viewer, source.layout):
                said += " The view is from the side, and Z is still what is fused."
            self.summary.report(said, "warning" if guessed else "plain")
        except FusionError as error:
            self.summary.report(str(error), "warning" if group else "plain")
            guessed = bool(group)
        self.fold.set_title(f"Axes: {axes.upper()}")
        state = [id(layer) for layer in group], axes.upper()
        if force or state != self._state:
            self._state = state
            if guessed:
                self.fold.set_open(True)
            self.changed.emit()

    def _picked(self) -> None:
        group = self.group
        self._viewer.layers.selection.clear()
        self._viewer.layers.selection.update(group)
        self.choose(group)
        if group and not self._panel.canvas.showing(group):
            shown = fusion_layers_of(self._viewer.layers, group)
            self._panel.canvas.show_result(shown) if shown else self._panel.canvas.show_stack(group)

    def _turned(self) -> None:
        self._refresh()

    def _axes_typed(self) -> None:
        """They hold in every widget."""
        if self.group:
            KEPT.setdefault(self.group[0], {})[self._key()] = self.axes.value
            self._refresh()

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "reordered", "name"):
            pointed = pointed_at(self._viewer) if event.type == "inserted" else None
            self.choose(pointed if pointed and event.value in pointed else None)
        elif event.type in ("data", "axis_labels") and event.sources[0] in self.group:
            self._refresh(force=True)
        elif event.type in ("scale", "units"):
            self._panel.later(self._refresh)

    def _selection_changed(self) -> None:
        selection = self._viewer.layers.selection
        stays = len(selection) == 1 and selection.active in self.group
        self.choose(None if stays else pointed_at(self._viewer))


def _described(source: Source) -> str:
    """Such as "45 planes 0.5 µm apart, 2 channels, 133 x 130 pixels."."""
    stack, sizes, parts = source.stack, source.stack.sizes, []
    for letter in sorted((a for a in sizes if a not in "YXS" and sizes[a] > 1), key="Z".__ne__):
        counted = f"{COUNTED[letter]}s" if letter in COUNTED else f"along {letter}"
        at = stack.axes.index(letter)
        step, unit = sensible((abs(stack.scale[at]), stack.units[at]))
        parts.append(
            f"{sizes[letter]} {counted}"
            + f" {step:.3g} {unit} apart" * bool(unit and letter == "Z")
        )
    colour = " colour" if sizes.get("S", 1) > 1 else ""
    size = f"{sizes['X']}\N{NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NO-BREAK SPACE}{sizes['Y']}"
    return ", ".join([*parts, f"{size}{colour} pixels."])
