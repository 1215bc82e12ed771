"""The loop that most of the papers share: transform, choose coefficients, transform back."""

import math
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np

from ..._transforms.colour import luminance
from ..._transforms.multilevel import Bands, Transform
from ..._transforms.windows import window_vote
from .._base import Method, option
from .._tile import Fused, Tile
from ._rules import Average, Largest, Rule
from ._units import Units

VOTE_RADIUS = 6
_VOTING_LEVELS = 3  # coarser detail is much the same in many planes


def levels_option(default: int, maximum: int = 7) -> Any:
    text = "How many sizes of detail are judged. More suits deep stacks with wide blur."
    return option(default, text, minimum=1, maximum=maximum)


class Multiscale(Method):
    """A transform, a rule for its details and a rule for its approximation.

    The rules judge the guide, and every channel takes its coefficients from the planes that they
    choose. The decision is the plane that gave most of the fine detail's energy around a pixel.
    """

    integer: ClassVar[bool] = False
    """Whether the transform works in integers."""
    eight_bit: ClassVar[bool] = False
    """Whether it has constants or ratios that refer to a scale of 0 to 255."""
    kind: ClassVar[type[Transform]]
    """Its transform, if that needs nothing but the `levels`."""
    levels: int

    @property
    def transform(self) -> Transform:
        return self.kind(self.levels)

    def detail_rule(self, level: int, tile: Tile) -> Rule:
        """By default, the coefficient of largest magnitude."""
        return Largest(itemgetter(level))

    def approximation_rule(self) -> Rule:
        return Average()

    @property
    def block_size(self) -> int:
        """The edge of the blocks, in coefficients, that the approximation is chosen by."""
        return 1

    @property
    def rule_reach(self) -> int:
        """How far, in pixels, the rules look from a coefficient."""
        return 0

    @property
    def grid(self) -> int:
        return self.transform.grid * self.block_size

    @property
    def halo(self) -> int:
        block = self.transform.grid * self.block_size
        needed = max(self.transform.synthesis_reach, VOTE_RADIUS + 2**_VOTING_LEVELS)
        chosen_within = max(math.ceil(needed / block) * block, needed + self.rule_reach)
        return chosen_within + self.transform.reach

    def working_bytes(self, channels: int) -> float:
        return 2.0 * (channels + 1)  # planes are taken one by one

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return self.eight_bit or dtype.kind not in "bu" or dtype.itemsize > 2

    def units(self, tile: Tile, channel: int) -> Units:
        if self.eight_bit:
            return Units.eight_bit(tile.ranges[channel])
        known = tile.ranges[channel] if tile.ranges else None
        return Units.exact(known, tile.channels.dtype, integer=self.integer)

    def fuse_tile(self, tile: Tile) -> Fused:
        transform = self.transform
        units = [self.units(tile, channel) for channel in range(len(tile.channels))]
        rules = [self.detail_rule(level, tile) for level in range(transform.levels)]
        rules.append(self.approximation_rule())
        for z in range(tile.channels.shape[1]):
            planes = [
                own.read(plane) for own, plane in zip(units, tile.channels[:, z], strict=True)
            ]
            analysed = [transform.analyse(plane) for plane in planes]
            if len(tile.guides) == 1:
                guide = analysed[tile.guides[0]]
            else:
                red, green, blue = (planes[index] for index in tile.guides)
                tint = luminance(red - green, 0, blue - green)  # exact, even for wide integers
                guide = transform.analyse(
                    green + (np.rint(tint) if self.integer else tint).astype(green.dtype)
                )
            for level, rule in enumerate(rules):
                rule.offer(z, guide, [bands[level] for bands in analysed])
        levels, winners = zip(*(rule.result() for rule in rules), strict=True)
        fused = [list(bands) for bands in zip(*levels, strict=True)]
        image = [
            _to_counts(transform, bands, own, channel[0])
            for bands, own, channel in zip(fused, units, tile.channels, strict=True)
        ]
        return Fused(np.stack(image), _decision(transform, tile, winners, fused, units))


def _to_counts(transform: Transform, bands: Bands, units: Units, first: np.ndarray) -> np.ndarray:
    """Synthesise a channel, whose first plane is `first`."""
    values = transform.synthesise(bands, first.shape)
    if first.dtype.itemsize <= 2:
        are_counts = (units.low, units.step) == (0, 1)
        return values if are_counts else values * np.float64(units.step) + units.low
    # Wider types would show the transform's rounding. Taken as a change to the first plane, it
    # cancels wherever the planes agree.
    unchanged = transform.synthesise(transform.analyse(units.read(first)), first.shape)
    return units.added(first, values - unchanged)


def _decision(
    transform: Transform, tile: Tile, winners: Any, fused: list[Bands], units: list[Units]
) -> np.ndarray:
    """Let the fine coefficients vote for their planes, each with its energy."""
    _, planes, *shape = tile.channels.shape
    spans = [range(size)[core] for size, core in zip(shape, tile.core, strict=True)]
    window = [
        slice(max(span.start - VOTE_RADIUS, 0), min(span.stop + VOTE_RADIUS, size))
        for span, size in zip(spans, shape, strict=True)
    ]
    scale = np.float32(2**19 / units[tile.guides[0]].full)  # fine steps, yet sums fit in int64
    choices, weights = list[np.ndarray](), list[np.ndarray]()
    for level in range(min(transform.levels, _VOTING_LEVELS)):
        under = partial(_under, window, *transform.stride_and_shift(level))
        choices.extend(under(winners[level]))
        details = [under(fused[channel][level]).astype(np.float32) for channel in tile.guides]
        weights.extend(np.sum([np.square(d * scale) for d in details], 0).astype(np.int64))
    decision = np.zeros(shape, np.uint16)
    decision[*window] = window_vote(np.array(choices), np.array(weights), planes, VOTE_RADIUS)
    return decision


def _under(window: list[slice], stride: int, shift: int, bands: np.ndarray) -> np.ndarray:
    """The coefficient of each band that lies under each pixel of a window."""
    for axis, span in ((2, window[1]), (1, window[0])):
        bands = bands.take((np.arange(span.start, span.stop) + shift) // stride, axis)
    return bands
