"""The block-based neural network that the paper behind `pixel-clarity` compares itself with.

S. Li, J. T. Kwok and Y. Wang, "Multifocus image fusion using artificial neural networks", Pattern
Recognition Letters 23, 985-997, 2002.

It follows the account in the pixel-clarity paper: a probabilistic neural network with a sigma of
0.09 tells which of two 32 x 32 blocks is clearer, from their visibility, spatial frequency and
edges. That account leaves the rest open.

Readings
--------
- The edge feature is the share of a block's pixels that Canny's detector marks.
- The network sees the differences of the two blocks' features, each scaled so that the training
  set spans 0 to 1.
- The training labels are synthetic: blocks of photographs beside blurred copies. None of those
  photographs is used in an experiment.
- A vote among each block's 3 x 3 neighbours is optional.
"""

from functools import cache

import numpy as np
from scipy import ndimage
from skimage import data, feature
from sklearn.neighbors import KernelDensity

from napari_multifocus._transforms.filters import block_sum
from napari_multifocus._transforms.windows import window_vote

BLOCK = 32
SIGMA = 0.09
_ALPHA = 0.65


def block_features(picture: np.ndarray, block: int) -> np.ndarray:
    """Visibility, spatial frequency and edges, as (rows, columns, 3)."""
    picture = picture.astype(np.float64)
    count = block_sum(np.ones_like(picture), block)
    mean = block_sum(picture, block) / count
    deviation = block_sum(np.abs(picture - _in_pixels(mean, block, picture.shape)), block) / count
    across, down = np.diff(picture, axis=1, prepend=0), np.diff(picture, axis=0, prepend=0)
    across[:, ::block] = down[::block] = 0
    features = [
        deviation / np.maximum(mean, 1) ** (1 + _ALPHA),
        np.sqrt(block_sum(across**2 + down**2, block) / count),
        block_sum(feature.canny(picture / 255, mode="nearest"), block) / count,
    ]
    return np.stack(features, -1)


def _in_pixels(blocks: np.ndarray, block: int, shape: tuple[int, ...]) -> np.ndarray:
    return blocks.repeat(block, 0).repeat(block, 1)[: shape[0], : shape[1]]


@cache
def _trained(block: int) -> tuple[KernelDensity, np.ndarray]:
    """The density of a clearer block's features less a blurred one's, and the features' spans.

    A probabilistic neural network is such a sum of Gaussians for each class. The other class holds
    the same pairs in the other order, so its density is this one's mirror image.
    """
    differences = [
        block_features(sharp, block) - block_features(ndimage.gaussian_filter(sharp, blur), block)
        for sharp in (data.coins() / 1.0, data.chelsea().mean(-1), data.brick() / 1.0)
        for blur in (1, 2, 4)
    ]
    patterns = np.concatenate([each.reshape(-1, 3) for each in differences])
    spans = 2 * np.abs(patterns).max(0)
    return KernelDensity(bandwidth=SIGMA).fit(patterns / spans), spans


def fuse_by_network(pair: np.ndarray, block: int = BLOCK, *, vote: bool = False) -> np.ndarray:
    """Take each block from the clearer of two 8-bit grey pictures."""
    density, spans = _trained(block)
    first, second = (block_features(picture, block) for picture in pair)
    patterns = ((first - second) / spans).reshape(-1, 3)
    is_second = density.score_samples(-patterns) > density.score_samples(patterns)
    choices = is_second.reshape(1, *first.shape[:2]).astype(np.uint16)
    chosen = window_vote(choices, np.ones(choices.shape, np.int64), 2, int(vote), loyal=True)
    return np.choose(_in_pixels(chosen, block, pair.shape[1:]), pair)
