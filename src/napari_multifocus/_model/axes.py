"""Axis letters: checking them, guessing them, and reading them from other programs' names."""

from collections.abc import Sequence
from pathlib import Path

from .errors import FusionError
from .labels import naming_advice

HOW_TO_NAME_AXES = "with axes= in a script, --axes in the command, or Axes in the widget"
COUNTED = {"M": "tile", "Z": "plane", "C": "channel", "T": "time point"}

_NAMES = {
    "T": ("time", "frame"),
    "C": ("channel", "channels", "ch"),
    "Z": ("plane", "depth", "slice"),
    "Y": ("row",),
    "X": ("col", "column"),
    "S": ("rgb", "rgba", "sample", "samples"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
_SMALLEST_PICTURE = 8  # below this, a 3-D array ending in 3 or 4 is just a narrow stack


def checked_axes(axes: object, shape: Sequence[int]) -> str:
    """The axes in capitals, once they are known to fit an array of this shape."""
    if not (isinstance(axes, str) and axes.isascii() and axes.isalpha()):
        raise FusionError(f"axes must be one letter per axis, such as 'ZCYX', not {axes!r}.")
    letters = axes.upper()
    if len(letters) != len(shape):
        raise FusionError(
            f"The axes {letters} have {len(letters)} letters, but the data has {len(shape)} axes, "
            f"of sizes {tuple(shape)}. Give one letter per axis."
        )
    if len(set(letters)) < len(letters):
        raise FusionError(f"The axes {letters} repeat a letter. Give each axis its own.")
    if "Y" not in letters or "X" not in letters:
        raise FusionError(f"The axes {letters} lack Y or X. Name the picture's two axes Y and X.")
    if "S" in letters and shape[letters.index("S")] not in (1, 3, 4):
        raise FusionError(
            f"Axis S is for the 3 or 4 samples of RGB or RGBA, but here it has "
            f"{shape[letters.index('S')]}. Name it C if it holds channels."
        )
    return letters


def check_picture(axes: str, own: str, shape: Sequence[int]) -> None:
    """Refuse axes that were copied from Fiji, which lists them the other way round."""
    narrowest, own_narrowest = (min(shape[each.index(a)] for a in "YX") for each in (axes, own))
    moved = {axes.index(a) for a in "YX"} != {own.index(a) for a in "YX"}
    is_side_view = not axes.startswith("XY") and all(axes[own.index(a)] in "ZYX" for a in "YX")
    if moved and narrowest <= own_narrowest and axes[:2] in ("XY", "YX") and not is_side_view:
        raise FusionError(
            f"The axes {axes} would make a picture of {shape[axes.index('Y')]} x "
            f"{shape[axes.index('X')]} pixels out of data of sizes {tuple(shape)}. Give the "
            "letters in the order of those sizes, with Y and X last: Fiji's XYCZT is TZCYX here."
        )


def guessed_axes(shape: Sequence[int]) -> str:
    """The axes of a bare array, where its shape leaves no doubt."""
    shape = tuple(shape)
    if len(shape) < 3:
        raise FusionError(
            f"The data is a single {len(shape)}-D image of shape {shape}, and fusing needs a "
            "z-stack. Pass all the planes, as a 3-D array or as a list."
        )
    coloured = shape[-1] in (3, 4)
    if len(shape) == 3 and coloured and min(shape[:2]) >= _SMALLEST_PICTURE:
        raise FusionError(
            f"The data of shape {shape} looks like one RGB picture, and fusing needs a z-stack. "
            f"Pass all the planes; or, if it is a stack {shape[-1]} pixels wide, pass axes='ZYX'."
        )
    if len(shape) == 3:
        return "ZYX"
    if len(shape) == 4 and coloured:
        return "ZYXS"
    raise FusionError(
        f"The data has shape {shape}, and nothing says which axis is Z. "
        f"Name the axes, such as TZYX or ZCYX, {HOW_TO_NAME_AXES}."
    )


def axes_from_names(names: Sequence[object]) -> str | None:
    """Letters for names such as ``("time", "z", "y", "x")``, or None if any is unclear."""
    words = [str(name).strip().lower() for name in names]
    letters = "".join(w.upper() if len(w) == 1 else _LETTERS.get(w, "?") for w in words)
    clear = letters.isalpha() and len(set(letters)) == len(letters) and {"Y", "X"} <= set(letters)
    return letters if clear else None


def require_z(axes: str, shape: Sequence[int], sources: Sequence[Path] = ()) -> None:
    """Refuse axes without Z, saying what the user most likely has to change."""
    if "Z" in axes:
        return
    others = [a for a, size in zip(axes, shape, strict=True) if a not in "YXS" and size > 1]
    if not others:
        raise FusionError(
            f"The data is one picture (axes {axes}), and fusing needs a z-stack. "
            "Open all the planes: the whole stack, or the folder that holds them."
        )
    said = f"The data has no Z axis (its axes are {axes})."
    advice = f" {naming_advice(sources)}" if len(sources) > 1 else ""
    if "P" in others:
        raise FusionError(
            f"{said} Its pictures differ in position (P), as wells, fields and sites do, and "
            f"those must not be fused.{advice}"
        )
    if len(others) > 1:
        raise FusionError(
            f"{said} If one of {', '.join(others)} is really focus, put Z in its place "
            f"{HOW_TO_NAME_AXES}.{advice}"
        )
    called = {"T": "time (T)", "C": "channel (C)"}.get(others[0], others[0])
    raise FusionError(
        f"{said} Its only stack axis is called {called}. If that is really focus, name the axes "
        f"{axes.replace(others[0], 'Z')} {HOW_TO_NAME_AXES}."
    )
