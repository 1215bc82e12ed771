"""Measures of a fused image's quality.

Each takes one of three things:

``(image)``
    `entropy`, `standard_deviation` and `spatial_frequency` say how much is in a picture.
``(sources, fused)``
    `gradient_similarity`, `qabf`, `piella_qw` and the two kinds of mutual information say how much
    of the sources the fused image keeps. `sources` holds any number of planes on axis 0, or is a
    `Stack`.
``(reference, fused)``
    `rmse`, `psnr`, `snr` and `ssim` say how near the fused image is to a known sharp one.

A picture is (Y, X), or (Y, X, 3 or 4) for colour. Further leading axes are looped over, and their
scores averaged. Any real dtype will do. Lazy data is read tile by tile, and NaN and infinity are
left out as missing.
"""

from ._contrast import spatial_frequency, standard_deviation
from ._edges import gradient_similarity, gradient_similarity_map, qabf, qabf_map
from ._evaluate import evaluate
from ._evaluate import metric_maps as metric_maps
from ._information import entropy, mutual_information, normalised_mutual_information
from ._piella import piella_qw, piella_qw_map
from ._reference import psnr, rmse, snr, ssim

__all__ = [
    "entropy",
    "evaluate",
    "gradient_similarity",
    "gradient_similarity_map",
    "mutual_information",
    "normalised_mutual_information",
    "piella_qw",
    "piella_qw_map",
    "psnr",
    "qabf",
    "qabf_map",
    "rmse",
    "snr",
    "spatial_frequency",
    "ssim",
    "standard_deviation",
]
