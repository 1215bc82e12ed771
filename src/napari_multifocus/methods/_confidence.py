"""How far a height can be trusted: by the evidence for it, less any doubt from a step nearby.

Evidence is a cell's detail energy above the noise, over the noise.
"""

import numpy as np

from .._transforms.bands import F, expand, reduce, smooth
from ._focus import NOISE_GAIN, Focus

_HALF_CONFIDENT_AT = F(3)
# What picking the best of many planes finds in pure noise: in a cell, over an area, and at level 2.
_CHANCE_IN_A_CELL, _CHANCE_IN_AN_AREA, _CHANCE_WIDELY = F(1.3), F(0.8), F(3)
_MOST_FROM_ONE_CELL, _AREA_GAIN = F(2.5), F(10)
_MOST_WIDELY, _HALF_WIDELY_AT, _DEPTH_KNOWN_FROM = F(0.5), F(30), F(5)
_LEAST_NOISE = F(2 * NOISE_GAIN)  # JPEG smooths noise away, and leaves steps of a count or two
# These are in planes, for a stack in which so many planes are near focus at once.
_USUAL_DEPTH, _HALVED_BY_ROUGHNESS = F(3), F(0.25)

SAME_SURFACE = F(1.6)
"""Heights within so many planes of each other lie on one surface."""


def confidence(
    focus: Focus,
    window: tuple[slice, slice],
    height: np.ndarray,
    raw: np.ndarray,
    evidence: np.ndarray,
) -> np.ndarray:
    """From 0 to 1 in a window of level 0, given the final heights and what each cell found."""
    coarse, per_plane = _from_level_2(focus)[:, *window]
    discount = np.minimum(focus.noise[0][window] / _LEAST_NOISE, F(1))
    evidence = np.maximum((evidence + 1) * discount - 1, F(0))

    agreeing = (np.abs(height - raw) * per_plane < SAME_SURFACE).astype(F)
    sharp = smooth(smooth(evidence * agreeing)) - _CHANCE_IN_A_CELL
    # In dim light no cell is sure, but many agree. The cap keeps one edge from vouching for them.
    dim = _over_an_area(np.minimum(evidence, _MOST_FROM_ONE_CELL)) - _CHANCE_IN_AN_AREA
    dim *= _AREA_GAIN * np.square(np.square(smooth(smooth(agreeing))))
    clear = np.maximum(np.maximum(sharp, dim), coarse)

    # Beside a step in depth, the strongest evidence may belong to the other side. Where two raised
    # edges meet, the step is found well away from both, so the doubt is spread widely.
    jumps = np.minimum(np.abs(raw - smooth(raw)) * per_plane, F(3)) * evidence / (evidence + F(10))
    roughness = _over_an_area(jumps, passes=4)
    roughness += F(0.5) * per_plane * smooth(np.abs(height - smooth(height)))
    doubt = F(1) + np.square(roughness / _HALVED_BY_ROUGHNESS)
    return clear / ((clear + _HALF_CONFIDENT_AT) * doubt)


def _from_level_2(focus: Focus) -> np.ndarray:
    """At level 0: the evidence of coarse detail, and a plane's step in a usual stack's steps."""
    finer, wider = focus.coarse[:2]
    wide = np.maximum(wider.snr - _CHANCE_WIDELY, F(0))
    # It counts for little, since bare glass has it too, from the specimen's blur.
    evidence = _MOST_WIDELY * wide / (wide + _HALF_WIDELY_AT)
    # Noise has a flat curve, but no depth of focus.
    depth = np.square(wider.focus).sum(1) * wide / (wide + _DEPTH_KNOWN_FROM)
    both = np.array([evidence, _USUAL_DEPTH / np.maximum(depth, _USUAL_DEPTH)])
    return expand(expand(both, finer.snr.shape), focus.noise[0].shape)


def _over_an_area(cells: np.ndarray, passes: int = 2) -> np.ndarray:
    halved = reduce(cells)
    for _ in range(passes):
        halved = smooth(halved)
    return expand(halved, cells.shape)
