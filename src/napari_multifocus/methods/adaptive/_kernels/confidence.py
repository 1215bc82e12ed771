"""How far a height can be trusted."""

import numpy as np

from ...._transforms.bands import F, expand, smooth
from .. import parameters as p
from .curves import Cells, Focus, Peaks
from .maps import over_an_area


def confidence(found: Peaks, height: np.ndarray, focus: Focus, cells: Cells) -> np.ndarray:
    (level_1, level_2), raw = focus.coarse[:2], found.height
    wide = np.maximum(level_2.snr - p.CHANCE_AT_LEVEL_2, 0)
    coarse = p.MOST_FROM_LEVEL_2 * wide / (wide + p.HALF_FROM_LEVEL_2_AT)
    depth = np.square(level_2.focus).sum(1) * wide / (wide + p.DEPTH_KNOWN_FROM)
    both = np.array([coarse, p.USUAL_DEPTH / np.maximum(depth, p.USUAL_DEPTH)])
    coarse, per_plane = expand(expand(both, level_1.snr.shape), focus.noise[0].shape)[:, *cells]
    discount = np.minimum(focus.noise[0][cells] / (p.CONFIDENT_NOISE * p.NOISE_GAIN), 1)
    evidence = np.maximum((found.evidence + 1) * discount - 1, 0)

    agreeing = (np.abs(height - raw) * per_plane < p.SAME_SURFACE).astype(F)
    sharp = smooth(smooth(evidence * agreeing)) - p.CHANCE_IN_A_CELL
    dim = over_an_area(np.minimum(evidence, p.MOST_FROM_ONE_CELL), 2) - p.CHANCE_IN_AN_AREA
    dim *= p.AREA_GAIN * np.square(np.square(smooth(smooth(agreeing))))
    clear = np.maximum(np.maximum(sharp, dim), coarse)

    jumps = np.minimum(np.abs(raw - smooth(raw)) * per_plane, p.LARGEST_JUMP)
    roughness = over_an_area(jumps * evidence / (evidence + p.JUMP_BELIEVED_AT), 4)
    roughness += p.BEND_WEIGHT * per_plane * smooth(np.abs(height - smooth(height)))
    doubt = 1 + np.square(roughness / p.HALVED_BY_ROUGHNESS)
    return clear / ((clear + p.HALF_CONFIDENT_AT) * doubt)
