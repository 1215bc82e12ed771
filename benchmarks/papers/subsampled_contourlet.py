"""The subsampled contourlet transform, which the paper behind `nsct` compares itself with.

M. N. Do and M. Vetterli, "The contourlet transform: an efficient directional multiresolution image
representation", IEEE Transactions on Image Processing 14(12), 2091-2106, 2005.

A Laplacian pyramid splits the picture by scale, and a critically sampled directional filter bank
splits each scale into wedges. The bank is a tree of two-channel ladders, so it inverts exactly.
It works in place: each ladder divides its samples between two interleaved lattices, and every
coefficient stays where its sample was. Its wedges are those of `nsct`. Its fan filters are of
the same maximally flat family, but twice as long, because a ladder separates less sharply.
"""

import numpy as np

from napari_multifocus._transforms.contourlet import _fan_vectors
from napari_multifocus._transforms.multilevel import Bands
from napari_multifocus._transforms.pyramid import BandPyramid

SPLITS = (3, 3, 2)
"""How often each level's directions are halved, from fine to coarse: the defaults of `nsct`."""
_PYRAMID = BandPyramid(len(SPLITS))
_GRID = 16  # the bank wraps round, so every level must hold whole periods of its lattices
_BORDER = 64  # mirrored, to keep the wrapping away from the picture
_ROOT_2 = 2**0.5
# Lagrange's half-sample interpolator of 12 taps, modulated: its response is near i * sign(f).
_NODES = np.arange(12) - 5.5
_SIGN = [np.sign(at) * abs(np.prod([n / (n - at) for n in _NODES if n != at])) for at in _NODES]


def wedge_numbers(shape: tuple[int, ...], splits: int) -> np.ndarray:
    """The wedge that each place holds a coefficient of, numbered as in `Contourlet`."""
    y, x = np.indices(shape)
    steep = (y + x) % 2
    numbers = np.zeros(shape, int)
    for stage in range(splits):
        bit = steep if stage == 0 else (np.where(steep, x, y) >> (stage - 1)) % 2
        numbers = 2 * numbers + bit
    return numbers


def split_directions(band: np.ndarray, splits: int) -> np.ndarray:
    """One coefficient for each sample, in the places that `wedge_numbers` gives."""
    band = band.astype(np.float64)
    for stage in range(splits):
        numbers = wedge_numbers(band.shape, stage + 1)
        for index in range(2**stage):
            rest, passed = numbers == 2 * index, numbers == 2 * index + 1
            band[passed] = (band + _predicted(band, stage, index))[passed] / _ROOT_2
            band[rest] = (_ROOT_2 * band - _predicted(band, stage, index))[rest]
    return band


def merge_directions(band: np.ndarray, splits: int) -> np.ndarray:
    """The inverse of `split_directions`."""
    band = band.copy()
    for stage in reversed(range(splits)):
        numbers = wedge_numbers(band.shape, stage + 1)
        for index in range(2**stage):
            rest, passed = numbers == 2 * index, numbers == 2 * index + 1
            band[rest] = (band + _predicted(band, stage, index))[rest] / _ROOT_2
            band[passed] = (_ROOT_2 * band - _predicted(band, stage, index))[passed]
    return band


def _predicted(band: np.ndarray, stage: int, index: int) -> np.ndarray:
    """Each sample from the other lattice, negated in the half of the wedge that is not passed."""
    vectors = np.array(_fan_vectors(stage, index))
    for vector in vectors:
        band = sum(tap * np.roll(band, -k * vector, (0, 1)) for k, tap in enumerate(_SIGN))
    return -np.roll(band, vectors.sum(0) * (len(_SIGN) - 1) // 2, (0, 1))


def analyse(picture: np.ndarray) -> Bands:
    """Each level's coefficients, and then the approximation, of the picture with a border."""
    borders = [(_BORDER, _BORDER + -size % _GRID) for size in picture.shape]
    *details, low = _PYRAMID.analyse(np.pad(picture, borders, "symmetric").astype(np.float32))
    return [*(split_directions(d[0], s)[None] for d, s in zip(details, SPLITS, strict=True)), low]


def synthesise(bands: Bands, shape: tuple[int, ...]) -> np.ndarray:
    details = [merge_directions(b[0], s)[None] for b, s in zip(bands[:-1], SPLITS, strict=True)]
    padded = _PYRAMID.synthesise(
        [*(d.astype(np.float32) for d in details), bands[-1]], bands[0][0].shape
    )
    return padded[_BORDER : _BORDER + shape[0], _BORDER : _BORDER + shape[1]]


def fuse_by_contourlet(planes: np.ndarray) -> np.ndarray:
    """Keep the largest detail and average the approximation, of 8-bit grey planes."""
    *details, lows = map(np.array, zip(*map(analyse, planes), strict=True))
    kept = [np.take_along_axis(d, np.abs(d).argmax(0)[None], 0)[0] for d in details]
    fused = synthesise([*kept, lows.mean(0)], planes.shape[1:])
    return np.clip(np.rint(fused), 0, 255).astype(np.uint8)
