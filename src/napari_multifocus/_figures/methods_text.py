"""How a result was made, in a few sentences for a paper."""

from typing import Any

import numpy as np

from .._engine.settings import ALIGNMENTS, FLICKER, JOLTS, RUN_ARGUMENTS
from .._model import Fusion, FusionError
from .._model.planes import plane_range
from .._model.units import sensible
from ..methods._base import DEFINED
from ..methods._citations import CITATIONS

_CORRECTIONS = {"drift": "align", "flicker": "match_brightness", "odd-frame": "match_brightness"}
_DOES = {
    "adaptive": "blends the planes near focus at each place, weighted by their local detail",
    "sharpest-plane": "takes each pixel, unchanged, from the plane that is in focus there",
    "surface": "finds one smooth sheet through the stack and takes the pixels around it",
    "unstained": "takes each place from the depth at which its contrast reverses",
    "best-plane": "takes the one plane that is best focused, whole",
    "max": "takes each pixel's greatest value along Z",
    "min": "takes each pixel's least value along Z",
    "sum": "adds up each pixel's values along Z",
    "mean": "takes each pixel's mean along Z",
    "median": "takes each pixel's median along Z",
    "std": "takes each pixel's standard deviation along Z",
    "pixel-clarity": "takes each pixel from the plane in which it is clearest",
} | dict.fromkeys(
    CITATIONS.keys() - {"pixel-clarity"},
    "splits each plane into sizes of detail, and combines the strongest detail of each size",
)


def methods_text(result: Fusion) -> str:
    """The sentences for a paper: what the method did, its settings, and what was corrected.

    Examples
    --------
    >>> from napari_multifocus import fuse
    >>> methods_text(fuse(np.ones((5, 8, 8)), "sum")).split(". ")[1]
    "The sum method adds up each pixel's values along Z"
    """
    if not isinstance(result, Fusion):
        raise FusionError(f"methods_text takes a result of fuse, not a {type(result).__name__}.")
    settings, stitched = result.settings, _messages(result, "stitched")
    software = f"napari-multifocus, version {result.version}, a plugin for napari."
    if result.plane_count == 1:
        done = "stitched" if stitched else "processed"
        return " ".join([f"The pictures were {done} with {software}", *stitched])
    chosen = _messages(result, "chosen")
    each = [settings["method"]] if isinstance(settings["method"], str) else settings["method"]
    names = result.channel_names or range(1, result.sizes.get("C", 1) + 1)
    step, unit = sensible((abs(result.z_step), result.z_unit))
    sentences = [
        f"Z-stacks of {result.plane_count} planes{f', {step:.4g} {unit} apart,' * bool(unit)} were "
        f"fused into single images with {software}",
        *chosen,
    ]
    defaults: dict[str, Any] = {}
    for method in dict.fromkeys(each):
        cited = f" ({CITATIONS[method]})" if method in CITATIONS else ""
        own = [str(name) for name, used in zip(names, each, strict=False) if used == method]
        which = f", used for channel {' and '.join(own)}," * (len(set(each)) > 1 and not chosen)
        sentences.append(f"The {method} method{cited}{which} {_DOES.get(method, 'was used')}.")
        if method in DEFINED:
            defaults |= {o.name: o.default for o in DEFINED[method].options()}
    changed = [
        f"{name} = {value}"
        for name, value in settings.items()
        if name not in ("method", *RUN_ARGUMENTS) and value not in (defaults.get(name), [])
    ]
    clauses = [
        f"The options were {', '.join(changed)} and otherwise the defaults"
        if changed
        else "The default options were used"
    ]
    if len(planes := plane_range(settings.get("planes"), result.plane_count)) < result.plane_count:
        every = f" in steps of {planes.step}" * (planes.step > 1)
        clauses.append(
            f"planes {planes[0] + 1} to {planes[-1] + 1} (counted from 1){every} were included"
        )
    # A note warns if its correction was off. But the settings of a scan are only its first tile's.
    kinds = [k for k, name in _CORRECTIONS.items() if settings.get(name) or (chosen and stitched)]
    told = {_CORRECTIONS[note.kind] for note in result.notes if note.kind in kinds}
    align, matched = settings.get("align"), settings.get("match_brightness")
    align = None if align == JOLTS and _is_all(result.transforms, np.eye(3)) else align
    matched = False if matched == FLICKER and _is_all(result.gains, 1) else matched
    if "align" not in told:
        by = align and f"aligned by {ALIGNMENTS.get(align, align)}"
        clauses.append(f"the planes were {by or 'not aligned'}")
    if matched and "match_brightness" not in told:
        aim = " to undo any flicker" * (matched == FLICKER)
        clauses.append(f"the planes' brightness was matched{aim}")
    if (channel := settings.get("reference_channel")) is not None:
        channel = channel if isinstance(channel, str) else names[channel]
        clauses.append(f"all channels were taken from where channel {channel} was in focus")
    elif "C" in result.axes:
        clauses.append("each channel was fused by itself")
    is_lazy = not isinstance(result.retouched, np.ndarray)  # then it exists only once painted
    if result.retouched is not None and (is_lazy or result.retouched.any()):
        clauses.append("in some regions the plane was chosen by hand")
    return " ".join([*sentences, f"{'; '.join(clauses)}.", *_messages(result, *kinds), *stitched])


def _is_all(found: Any, value: Any) -> bool:
    """Whether a correction changed nothing, if that is known yet."""
    return isinstance(found, np.ndarray) and bool((found == value).all())


def _messages(result: Fusion, *kinds: str) -> list[str]:
    return list(dict.fromkeys(note.message for note in result.notes if note.kind in kinds))
