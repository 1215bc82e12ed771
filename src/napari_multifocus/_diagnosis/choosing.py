"""What `auto` does: from a sample of a stack to the settings of its run, with the reasons.

The file's word comes first and then physics. A correction is tried on the sample before it is
chosen. Only what keeps every structure is ever chosen: one sheet is offered, and no more.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._engine.alignment.brightness import Brightness
from .._engine.alignment.plan import AlignmentPlan
from .._engine.alignment.steps import WORTH_A_TRIAL
from .._engine.alignment.track import SURE, UNANIMOUS, Track
from .._engine.checked import checked_source, select_planes
from .._engine.frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z
from .._engine.settings import FLICKER, JOLTS, NOT_CHOSEN, Settings
from .._engine.source import Graph
from .._engine.volumes import position_count
from .._model import Note, Stack
from .._model.errors import collected_warnings
from .._model.planes import in_words, listed
from .._transforms.colour import as_grey
from ..methods import Adaptive, Method, Unstained
from ..methods.surface import cues
from .measurements import cut_off, layers_of, may_move
from .sample import Sample, samples_of

SMALLEST_SIDE = 24  # pixels; a smaller picture gets the usual method
MOST_SKEW = 2.0  # of clear cells
_IF_DARK = 0.2  # the share that must reverse if detail is dark on bright: dark stripes do a little
_IF_BRIGHT = 0.4  # and if it is bright on dark: so does one dim spot with the rim of another
_LEAST_DRIFT, _LEAST_IF_GLOWING = 0.9, 3.0  # pixels; live cells and slanted light cones give less
_UNANIMOUS_IF_GLOWING, _UNANIMOUS_IN_SECTIONS = 0.75, 0.9
_MOST_SLANT, _SURE_IF_SLIGHT = 10.0, 0.25  # pixels and a gain, which real sections reach
_MOST_CUT_OFF = 0.2  # of the detail, which aligning may move out of the picture
LEAST_SHEET, LEAST_OVERLAP, MOST_ROUNDNESS, LEAST_ENCLOSURE = 0.65, 0.015, 0.38, 0.12
_SHEET_IF_BLURRED, _OVERLAP_IF_BLURRED = 0.9, 0.35  # then hairs and steps overlap too
_SHEET_IF_DIM, _PLAIN_OVERLAP = 0.25, 0.25  # with so much overlap, less of a sheet need be seen
LAYERS = (
    "There is a sheet with other layers over or under it, and the default method shows them all. "
    "The method surface takes the one sheet alone."
)
_UNSEEN = "Every frame was checked for flicker as it was fused."
_NOT_CLEAR = ("fluorescence", "reflected", "darkfield")


class Trial(NamedTuple):
    """What the engine finds, by how many `pixels` a corner moves, and the middle's `path`."""

    track: Track
    light: Brightness
    pixels: float
    path: np.ndarray


class Diagnosis:
    """Of one stack, as far as `settings` use it. Nothing is read until it is needed."""

    def __init__(self, stack: Stack, settings: Settings, volumes: int = 5) -> None:
        with collected_warnings():  # fusing gives them
            whole, self.reference, self.used = checked_source(
                stack, settings.axes, settings.reference_channel, settings.planes
            )
        self.stack, self._volumes = select_planes(whole, self.used), volumes
        sizes = self.stack.sizes
        self.can_tell = sizes["Z"] > 1 and min(sizes["Y"], sizes["X"]) >= SMALLEST_SIDE

    @cached_property
    def _sampled(self) -> tuple[list[Sample], bool]:
        return samples_of(self.stack, self._volumes) if self.can_tell else ([], True)

    @property
    def samples(self) -> list[Sample]:
        return self._sampled[0]

    @cached_property
    def drift(self) -> tuple[str, Note] | None:
        """The least `align` that mends it, and what to say."""
        if not (found := self._trials.values()) or self.slide:
            return None
        scales = any((track.transforms[:, :2, :2] != np.eye(2)).any() for track, *_ in found)
        pixels = max(each.pixels for each in found)
        how = "shifting, scaling and turning" if scales else "shifting"
        message = f"The planes drifted by up to {pixels:.0f} px, and were aligned by {how} them."
        return "similarity" if scales else "translation", Note("drift", message)

    @cached_property
    def slide(self) -> Note | None:
        """What to say if aligning would cut off much of the specimen, and so is not chosen."""
        steady = [
            (self.samples[n], each)
            for n, each in self._trials.items()
            if each.track.glows and not each.track.jolts
        ]
        lost, pixels = max(
            ((cut_off(s, each.path), each.pixels) for s, each in steady), default=(0, 0)
        )
        message = (
            f"The planes slide by {pixels:.0f} px, and were left so, since aligning would cut off "
            f"about {lost:.0%} of the specimen. If they are from a tilted light sheet, deskew them "
            "first. Or set align to translation, for the part that the middle plane shows."
        )
        return Note("unaligned", message) if lost > _MOST_CUT_OFF else None

    @cached_property
    def _trials(self) -> dict[int, Trial]:
        """For the samples that are surely the better for aligning."""
        trials = {}
        for number, sample in enumerate(self.samples):
            if may_move(sample) > WORTH_A_TRIAL:
                tried = (self.trial(*picture) for picture in sample.pictures())
                if found := next(filter(_is_drift, tried), None):
                    trials[number] = found
        return trials

    @cached_property
    def still_samples(self) -> list[Sample]:
        """Without their drift, which would hide a reversal of contrast or a sheet."""
        return [
            replace(sample, path=self._trials[number].path) if number in self._trials else sample
            for number, sample in enumerate(self.samples)
        ]

    def trial(self, picture: Stack, step: int = 1) -> Trial:
        both = Settings(align="similarity", match_brightness=FLICKER)
        has_it = (self.reference or 0) < picture.sizes.get("C", 1)
        plan = AlignmentPlan(Graph(picture, None), both, self.reference if has_it else None)
        with collected_warnings():
            track, light = plan.compute()
        height, width = picture.sizes["Y"], picture.sizes["X"]
        corners = np.array([[0, 0, height, height], [0, width, 0, width], [1, 1, 1, 1]])
        moves = step * (track.transforms @ corners - corners)[:, :2]
        return Trial(track, light, np.hypot(*np.ptp(moves, axis=0)).max(), moves.mean(2))

    def frames(self, aligned: bool) -> list[Note]:
        """What is wrong with the light of the frames that were sampled."""
        trials, notes = self._trials if aligned else {}, list[Note]()
        for number, sample in enumerate(self.samples):
            light = trials[number].light if number in trials else sample.brightness
            planes = np.array(self.used)[sample.planes]
            if sample.planes.step == 1:  # or else the neighbours are too far apart to tell
                notes += _frame_notes(light, planes)
        flicker = [note for note in notes if note.kind == "flicker"]
        return flicker[:1] or list(dict.fromkeys(notes))

    def sheet_channel(self) -> int | None:
        """The channel that best shows a sheet of cells among other things, if any does."""
        found = []
        for sample in self.still_samples[:1] if len(self.used) > 4 else ():
            for channel, light in enumerate(sample.steady_light[:4]):
                if spread_along_z(light) > MOST_SPREAD:
                    sheet, overlap = LEAST_SHEET, LEAST_OVERLAP
                elif skew(light) > 0 and min(sample.overview.shape[-2:]) >= 128:
                    sheet, overlap = _SHEET_IF_BLURRED, _OVERLAP_IF_BLURRED
                else:
                    continue
                own = layers_of(sample.window(channel))
                is_plain = sheet == LEAST_SHEET and own.overlap > _PLAIN_OVERLAP
                sheet = _SHEET_IF_DIM if is_plain else sheet
                has_cells = own.roundness < MOST_ROUNDNESS and own.enclosure > LEAST_ENCLOSURE
                if own.sheet > sheet and own.overlap > overlap and has_cells:
                    found.append((own.sheet, channel))
        return max(found)[1] if found else None

    def corrected(self, asked: Settings) -> tuple[Settings, list[Note]]:
        """With the corrections that are not chosen yet."""
        notes = list[Note]()
        if asked.align == NOT_CHOSEN:
            unseen = 0 < len(self.samples) < position_count(self.stack)
            asked = replace(asked, align=self.drift[0] if self.drift else JOLTS if unseen else None)
            notes += self.drift[1:] if self.drift else filter(None, [self.slide])
        if asked.match_brightness == NOT_CHOSEN:
            notes += (frames := self.frames(bool(asked.align)))
            if not (frames or self._sampled[1]):
                notes.append(Note("checked", _UNSEEN))
            asked = replace(
                asked, match_brightness=(bool(frames) or not self._sampled[1]) and FLICKER
            )
        return asked, notes


def choose(stack: Stack, asked: Settings, offers: bool = True) -> tuple[Settings, list[Note]]:
    """Settings in which all is chosen, and notes of what was and why. What was asked for stays."""
    if asked == asked.completed():
        return asked, []
    diagnosis = Diagnosis(stack, asked)
    settings, notes = diagnosis.corrected(asked)
    if not asked.methods:
        methods, note = choose_methods([diagnosis])
        settings, notes = replace(settings, methods=methods), [note, *notes]
        if offers and Adaptive() in methods and diagnosis.sheet_channel() is not None:
            notes.append(Note("layers", LAYERS))
    return settings, notes


def choose_methods(stacks: Sequence[Diagnosis]) -> tuple[tuple[Method, ...], Note]:
    """One for each channel, or one for all, from stacks that have the same channels."""
    first = stacks[0]
    count, reasons = first.stack.sizes.get("C", 1), defaultdict(list)
    channels = range(count) if first.reference is None else [first.reference]
    found = [_method(stacks, channel) for channel in channels]
    for channel, (method, reason) in zip(channels, found, strict=True):
        name = (first.stack.channel_names or [f"channel {c}" for c in range(count)])[channel]
        reasons[method.name, reason].append(name)
    sentences = [
        f"The method {method} was chosen{f' for {listed(own)}' * (len(reasons) > 1)}, since {why}."
        for (method, why), own in reasons.items()
    ]
    methods = tuple(method for method, _ in found)
    return methods[: None if len(set(methods)) > 1 else 1], Note("chosen", " ".join(sentences))


def _method(stacks: Sequence[Diagnosis], channel: int) -> tuple[Method, str]:
    optics = stacks[0].stack.optics
    if optics and (said := optics[channel].contrast) in _NOT_CLEAR:
        return Adaptive(), f"the file says that this is {said}{' light' * (said == 'reflected')}"
    samples = [s for each in stacks for s in each.still_samples if channel < len(s.light)]
    if not (samples := [sample for sample in samples if len(sample.planes) > 2]):
        return Adaptive(), "it is the usual one, and there is too little to tell more from"
    # Unstained would erase fluorescence, so one sample in three that has it is enough.
    lights = [sample.steady_light[channel] for sample in samples]
    if np.mean([spread_along_z(light) > MOST_SPREAD for light in lights]) > 0.3:
        return Adaptive(), "brightness rises and falls along Z, as in fluorescence"
    is_mask = [_is_black_and_white(sample.light[channel]) for sample in samples]
    skews = np.where(is_mask, np.inf, [skew(light) for light in lights])
    if np.mean(skews > MOST_SKEW) > 0.3:
        return Adaptive(), "the detail is bright on dark, as in fluorescence"
    usual = np.median(skews)
    needed = _IF_DARK if usual < -LEAST_SKEW else _IF_BRIGHT if usual > LEAST_SKEW else cues.CLEAR
    if reversing(samples, channel) > needed:
        return Unstained(), "contrast reverses through the focus, as it does in clear cells"
    return Adaptive(), "contrast is greatest in focus"


def _is_black_and_white(light: np.ndarray) -> bool:
    return bool(np.isnan(light).any() and not np.nansum(np.abs(light)))


def reversing(samples: Sequence[Sample], channel: int) -> float:
    """The share of detail that reverses. An empty field has little detail, and so little say."""
    sums, spans = [], []
    for sample in samples:
        window = sample.window(channel)
        sums.append(cues.clearness(as_grey(window)))
        is_scaled = window.dtype.kind == "f" or window.itemsize > 2
        spans.append(float(np.ptp(np.nan_to_num(sample.light[channel]))) if is_scaled else 1)
    sums = [each * (span / (max(spans) or 1)) ** 2 for each, span in zip(sums, spans, strict=True)]
    return cues.clear_share(sums)


def _frame_notes(light: Brightness, planes: np.ndarray) -> Iterator[Note]:
    if light.is_general:
        most = np.abs(1 / light.gains - 1).max()
        message = f"The light flickered by up to {most:.0%} between planes, and was evened out."
        yield Note("flicker", message)
    elif odd := planes[(light.gains != 1).any(0)].tolist():
        message = (
            f"The light in {in_words(odd)} was unlike that on either side, and was matched to it."
        )
        yield Note("odd-frame", message)
    if whole := planes[light.lost.any(0)].tolist():
        message = (
            f"The nearest planes stand in for {in_words(whole)}, which came out dark or burnt."
        )
        yield Note("odd-frame", message)
    if partly := planes[(light.spoilt & ~light.lost).any(0)].tolist():
        how = "brightened to match" if light.shades else "taken from"
        message = (
            f"Part of {in_words(partly)} was dark or burnt out, and was {how} the nearest planes."
        )
        yield Note("odd-frame", message)


def _is_drift(trial: Trial) -> bool:
    """Optical sections need a jolt, a creep or a great gain, since a specimen may slant."""
    track, pixels, (share, unanimity) = trial.track, trial.pixels, trial.track.gain
    if pixels <= _LEAST_DRIFT:
        return False
    if track.jolts or track.creeps:
        return True
    if not track.glows:
        return unanimity > (UNANIMOUS if track.blurs else _UNANIMOUS_IF_GLOWING)
    if not track.is_widefield:
        needed = SURE if track.keeps_light or pixels > _MOST_SLANT else _SURE_IF_SLIGHT
        return share > needed and unanimity > _UNANIMOUS_IN_SECTIONS
    if share > SURE:
        return unanimity > UNANIMOUS
    return pixels > _LEAST_IF_GLOWING and unanimity > _UNANIMOUS_IF_GLOWING
