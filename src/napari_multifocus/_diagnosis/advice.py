"""What a stack needs, in words for a biologist, with the settings that give it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._engine.checked import checked_source
from .._engine.frames import checks
from .._model.planes import in_words
from . import measurements
from .focus_profile import FocusProfile, focus_profile
from .sample import Sample, sample_of

_SHEET = 0.5  # the share of the picture that a sheet covers
_SHEET_IF_BLURRED = 0.9  # and without sectioning, when the glow of crowded spots can pass for one
_OVERLAP, _OVERLAP_IF_SECTIONED = 0.35, 0.04  # without sectioning, hairs and steps overlap too
_REVERSAL = 0.35
_DRIFT = 1.5  # pixels
_SPARE_SHARE, _SPARE_PLANES = 0.45, 6
_SMALLEST_SIDE, _SMALLEST_SHEET = 24, 128
_DRIFT_PER_PLANE = (
    0.45  # pixels, for a few blobs, which a slightly slanted light cone moves by less
)
_ODD = 0.1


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
        chosen = {name for name, value in settings.items() if value not in (None, False)}
        if "method" in self.settings:
            return settings.get("method") == self.settings["method"]
        return bool(self.settings) and self.settings.keys() <= chosen


def advise(stack: Any, *, axes: str | None = None) -> list[Advice]:
    """Look at a sample of a stack, and say what it needs that the defaults do not give.

    The sample is of the first time point and the first four channels, with at most 64 planes.
    Nothing is applied: pass a piece's `settings` to `fuse`.

    Parameters
    ----------
    stack, axes
        As for `fuse`.

    Returns
    -------
    list of Advice
        Empty if the defaults are right.

    Examples
    --------
    >>> advise(np.random.default_rng(0).integers(0, 4000, (5, 48, 64), dtype=np.uint16))
    []
    """
    whole = checked_source(stack, axes, None, None)[0]
    sizes = whole.sizes
    if sizes["Z"] < 2 or min(sizes["Y"], sizes["X"]) < _SMALLEST_SIDE:
        return []
    sample = sample_of(whole)
    shape = sample.window.shape[2:]
    core = slice(0, shape[0]), slice(0, shape[1])
    if all(
        checks.are_unrelated(checks.lattice_of(c[None], core, (0, 0), shape)) for c in sample.window
    ):
        return [Advice("unrelated", checks.UNRELATED)]
    factors = np.array([measurements.flicker(planes) for planes in sample.overview])
    steady = (sample.window / factors[..., None, None]).astype(np.float32)
    are_counts = whole.dtype in (np.uint8, np.uint16) and (factors == 1).all()
    channels = list(map(_Channel, steady, sample.stored if are_counts else steady[:, None]))
    method = _method(channels, sizes.get("C", 1) > 1)
    profiles = [
        focus_profile(planes, axes="ZYX")
        for planes in sample.overview / factors[..., None, None].astype(np.float32)
    ]
    found = [method, _drift(sample, channels), _brightness(sample, factors, channels)]
    if not (method and method.kind == "clear-cells"):  # whose sharpest planes are beside the focus
        found += _plane_range(sample, profiles, sizes["Z"])
    return [advice for advice in found if advice]


def stops_short(profile: FocusProfile) -> Advice | None:
    ends = " and ".join(f"{share:.0%} in the {end}" for end, share in profile.stops_short.items())
    message = (
        f"The stack seems to stop short. Much of the specimen is sharpest at its very end ({ends} "
        "plane), so it may go on beyond. Acquire more planes there."
    )
    return Advice("stops-short", message) if ends else None


class _Channel:
    def __init__(self, planes: np.ndarray, samples: np.ndarray) -> None:
        """With the stack's own `samples`, a kernel that fusing has compiled serves here too."""
        self.levels = measurements.levels_of(planes)
        self.sectioned = measurements.is_sectioned(self.levels)
        self.sheet, self.overlap = measurements.sheet_and_overlap(samples)
        if self.sectioned:
            self.has_layers = self.sheet > _SHEET and self.overlap > _OVERLAP_IF_SECTIONED
        else:
            wide = min(planes.shape[1:]) >= _SMALLEST_SHEET and self.sheet > _SHEET_IF_BLURRED
            self.has_layers = wide and self.overlap > _OVERLAP


def _method(channels: list[_Channel], named: bool) -> Advice | None:
    for number, channel in sorted(enumerate(channels), key=lambda pair: -pair[1].sheet):
        reference = {"reference_channel": number} if named else {}
        if channel.has_layers:
            message = (
                "There is a sheet with other layers over or under it, and the default method mixes "
                "them. The method surface takes the one sheet alone."
            )
            return Advice("layers", message, {"method": "surface"} | reference)
        deep = len(channel.levels[0]) > 2
        if deep and not channel.sectioned and measurements.reversal(channel.levels) > _REVERSAL:
            message = (
                "These look like clear cells in transmitted light, which have the least contrast "
                "where they are in focus. The method unstained finds that plane."
            )
            return Advice("clear-cells", message, {"method": "unstained"} | reference)
    return None


def _drift(sample: Sample, channels: list[_Channel]) -> Advice | None:
    """Sections through a slanting specimen seem to move, and a blurring blob seems to grow."""
    if any(channel.sectioned for channel in channels):
        return None
    textured = max(channel.sheet for channel in channels) > _SHEET / 2
    pixels = sample.step * measurements.motion(sample.overview, textured)
    message = (
        f"The picture drifts by about {pixels:.0f} pixels through the stack, which can double its "
        "edges. Align the planes."
    )
    least = max(_DRIFT, 0 if textured else _DRIFT_PER_PLANE * sample.planes[-1])
    return Advice("drift", message, {"align": "similarity"}) if pixels > least else None


def _brightness(sample: Sample, factors: np.ndarray, channels: list[_Channel]) -> Advice | None:
    mend = {"match_brightness": True}
    for own, channel in zip(factors, channels, strict=True):
        odd = [sample.planes[z] for z in np.flatnonzero(own != 1)]
        if len(odd) > max(len(own) // 10, 1):
            message = (
                f"The light flickers by up to {np.abs(own - 1).max():.0%} from plane to plane, "
                "which leaves patches. Turn on match_brightness."
            )
            return Advice("flicker", message, mend)
        odd = [sample.planes[z] for z in np.flatnonzero(np.abs(own - 1) > _ODD)]
        if not channel.sectioned:
            odd += [sample.planes[z] for z in measurements.partly_dark(channel.levels)]
        if odd and own.max() > 1.25:
            return Advice("odd-frame", checks.brighter(odd), mend)
        if odd:
            message = f"The light in {in_words(odd)} is unlike that in the planes on either side."
            return Advice("odd-frame", f"{message} Turn on match_brightness.", mend)
    return None


def _plane_range(
    sample: Sample, profiles: list[FocusProfile], count: int
) -> Iterator[Advice | None]:
    sharp = [profile for profile in profiles if profile.sharpest.any()]
    if count > 3:  # of fewer, an end plane is bound to be the sharpest somewhere
        yield next(filter(None, map(stops_short, sharp)), None)
    if sample.is_whole and len(sharp) == len(profiles):
        step = sample.planes.step
        start = max(min(profile.useful_planes.start for profile in sharp) * step - 1, 0)
        stop = min(max(profile.useful_planes.stop for profile in sharp) * step + 1, count)
        spare = [*range(start), *range(stop, count)]
        if len(spare) >= max(_SPARE_SHARE * count, _SPARE_PLANES):
            message = (
                f"Next to nothing is sharp in {in_words(spare)}. Leaving those out saves time."
            )
            yield Advice("spare-planes", message, {"planes": f"{start}:{stop}"})
