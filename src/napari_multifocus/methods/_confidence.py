"""How far a height can be trusted: by the evidence for it, less any doubt from a step nearby.

Evidence is a cell's detail energy above the noise, over the noise.
"""

import numpy as np

from .._transforms.bands import F, expand, reduce, smooth

_HALF_CONFIDENT_AT = F(3)
# What picking the best of many planes finds in pure noise: in a cell, over an area, and at level 2.
_CHANCE_IN_A_CELL, _CHANCE_IN_AN_AREA, _CHANCE_WIDELY = F(1.3), F(0.8), F(3)
_MOST_FROM_ONE_CELL, _AREA_GAIN = F(2.5), F(10)
_MOST_WIDELY, _HALF_WIDELY_AT = F(0.5), F(30)
_HALVED_BY_ROUGHNESS = F(0.25)  # planes


def confidence(
    height: np.ndarray, raw: np.ndarray, agrees: np.ndarray, evidence: np.ndarray, wide: np.ndarray
) -> np.ndarray:
    """From 0 to 1, at level 0.

    Parameters
    ----------
    height, raw
        The final heights, and each cell's own.
    agrees : bool
        Where those two lie on one surface.
    evidence, wide
        Each cell's own, and level 2's signal-to-noise ratio.
    """
    agreeing = agrees.astype(F)
    sharp = smooth(smooth(evidence * agreeing)) - _CHANCE_IN_A_CELL
    # In dim light no cell is sure, but many agree. The cap keeps one edge from vouching for them.
    dim = _over_an_area(np.minimum(evidence, _MOST_FROM_ONE_CELL)) - _CHANCE_IN_AN_AREA
    dim *= _AREA_GAIN * np.square(np.square(smooth(smooth(agreeing))))
    # Coarse detail alone counts for little, since bare glass has it too, from the specimen's blur.
    coarse = np.maximum(wide - _CHANCE_WIDELY, F(0))
    coarse *= _MOST_WIDELY / (coarse + _HALF_WIDELY_AT)
    clear = np.maximum(np.maximum(sharp, dim), coarse)

    # Beside a step in depth, the strongest evidence may belong to the other side.
    jumps = np.minimum(np.abs(raw - smooth(raw)), F(3)) * evidence / (evidence + F(10))
    roughness = _over_an_area(jumps) + F(0.5) * smooth(np.abs(height - smooth(height)))
    doubt = F(1) + np.square(roughness / _HALVED_BY_ROUGHNESS)
    return clear / ((clear + _HALF_CONFIDENT_AT) * doubt)


def _over_an_area(cells: np.ndarray) -> np.ndarray:
    return expand(smooth(smooth(reduce(cells))), cells.shape)
