"""What a stack needs, in words for a biologist, with the settings that give it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from .._engine.frames import checks
from .._engine.settings import FLICKER, JOLTS, Settings
from .._model import as_stack
from .._model.planes import in_words
from .._transforms.colour import as_grey
from .choosing import LAYERS, Diagnosis, choose_methods
from .focus_profile import FocusProfile, focus_profile
from .sample import Sample

_SPARE_SHARE, _SPARE_PLANES = 0.45, 6
_CLEAR = (
    "These look like clear cells in transmitted light, which have the least contrast where they "
    "are in focus. The method unstained finds that plane."
)


@dataclass(frozen=True)
class Advice:
    """One thing that was noticed about a stack.

    Attributes
    ----------
    kind : str
        ``"layers"``, ``"clear-cells"``, ``"drift"``, ``"flicker"``, ``"odd-frame"``,
        ``"stops-short"``, ``"spare-planes"`` or ``"unrelated"``.
    message : str
    settings : dict
        The arguments of `fuse` that mend it. It is empty if none can.
    """

    kind: str
    message: str
    settings: dict[str, Any] = field(default_factory=dict)

    def is_taken(self, settings: Mapping[str, Any]) -> bool:
        """Whether a run with these settings has already chosen, in the matter of this advice."""
        chosen = {name for name, value in settings.items() if value not in (None, False, JOLTS)}
        if "method" in self.settings:
            return settings.get("method") == self.settings["method"]
        return bool(self.settings) and self.settings.keys() <= chosen


def advise(stack: Any, *, axes: str | None = None) -> list[Advice]:
    """Look at the sample that `auto` chooses from, and say what ``"adaptive"`` alone would miss.

    `auto` follows the advice on clear cells, drift, flicker and odd frames by itself. For the
    rest, pass a piece's `settings` to `fuse`.

    Parameters
    ----------
    stack, axes
        As for `fuse`.

    Returns
    -------
    list of Advice
        Empty if the stack needs nothing.

    Examples
    --------
    >>> advise(np.random.default_rng(0).integers(0, 4000, (5, 48, 64), dtype=np.uint16))
    []
    """
    diagnosis = Diagnosis(as_stack(stack, axes), Settings())
    if not diagnosis.samples:
        return []
    if diagnosis.slide:
        return [Advice("drift", diagnosis.slide.message)]
    sample = diagnosis.samples[0]
    greys = [as_grey(channel[:3]) for channel in sample.overview]
    windows = (as_grey(sample.window(channel))[None] for channel in range(len(greys)))
    if all(checks.are_unrelated(_lattice(window)) for window in windows):
        return [Advice("unrelated", checks.UNRELATED)]
    mends, found = dict[str, Any](), []
    if diagnosis.drift:
        mends["align"] = diagnosis.drift[0]
        message = "The picture drifts through the stack, which can double its edges. Align it."
        found.append(Advice("drift", message, dict(mends)))
    for note in diagnosis.frames(aligned=True)[:1]:
        mends["match_brightness"] = FLICKER
        message = f"{note.message.rpartition(', and was')[0]}. Turn on match_brightness."
        found.append(Advice(note.kind, message, {"match_brightness": FLICKER}))
    method = Settings(methods=choose_methods([diagnosis])[0]).plain()["method"]
    if method != "adaptive":  # whose sharpest planes are beside the focus
        return [Advice("clear-cells", _CLEAR, {"method": method} | mends), *found]
    if (channel := diagnosis.sheet_channel()) is not None:
        reference = {"reference_channel": channel} if len(greys) > 1 else {}
        found.insert(0, Advice("layers", LAYERS, {"method": "surface"} | reference | mends))
    profiles = [focus_profile(planes, axes="ZYX") for planes in greys]
    return found + list(_plane_range(sample, profiles, diagnosis))


def _lattice(window: np.ndarray) -> np.ndarray:
    shape = window.shape[2:]
    return checks.lattice_of(window, (slice(0, shape[0]), slice(0, shape[1])), (0, 0), shape)


def stops_short(profile: FocusProfile) -> Advice | None:
    ends = " and ".join(f"{share:.0%} in the {end}" for end, share in profile.stops_short.items())
    message = (
        f"The stack seems to stop short. Much of the specimen is sharpest at its very end ({ends} "
        "plane), so it may go on beyond. Acquire more planes there."
    )
    return Advice("stops-short", message) if ends else None


def _plane_range(
    sample: Sample, profiles: list[FocusProfile], diagnosis: Diagnosis
) -> Iterator[Advice]:
    sharp = [profile for profile in profiles if profile.sharpest.any()]
    sizes = diagnosis.stack.sizes
    if (count := sizes["Z"]) > 3:  # of fewer, an end plane is bound to be the sharpest somewhere
        yield from islice(filter(None, map(stops_short, sharp)), 1)
    is_one = all(size == 1 for letter, size in sizes.items() if letter not in "CSZYX")
    if is_one and sample.is_whole and len(sharp) == sizes.get("C", 1):
        peaks = np.flatnonzero(np.any([profile.has_a_peak for profile in sharp], 0))
        start, stop = (np.array([peaks[0] - 2, peaks[-1] + 3]) * sample.planes.step).clip(0, count)
        spare = [*range(start), *range(stop, count)]
        if len(spare) >= max(_SPARE_SHARE * count, _SPARE_PLANES):
            message = f"Nothing is sharp in {in_words(spare)}. Leaving those out saves time."
            yield Advice("spare-planes", message, {"planes": f"{start}:{stop}"})
