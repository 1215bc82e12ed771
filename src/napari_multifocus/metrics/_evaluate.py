"""Many metrics at once, from one read of a stack with any axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._model import FusionError, Progress
from . import _contrast, _edges, _information, _piella, _reference
from ._inputs import of_stack
from ._measure import measure

WITH_MAPS = {
    "gradient_similarity": _edges.GRADIENT_SIMILARITY,
    "qabf": _edges.QABF,
    "piella_qw": _piella.PIELLA_QW,
}
WITHOUT_REFERENCE = {
    "entropy": _information.ENTROPY,
    "standard_deviation": _contrast.STANDARD_DEVIATION,
    "spatial_frequency": _contrast.SPATIAL_FREQUENCY,
    **WITH_MAPS,
    "mutual_information": _information.MUTUAL_INFORMATION,
    "normalised_mutual_information": _information.NORMALISED_MUTUAL_INFORMATION,
}
WITH_REFERENCE = {
    "rmse": _reference.RMSE,
    "psnr": _reference.PSNR,
    "snr": _reference.SNR,
    "ssim": _reference.SSIM,
}


def evaluate(
    stack: Any,
    fused: Any,
    *,
    reference: Any = None,
    axes: str | None = None,
    progress: Progress | None = None,
) -> dict[str, float]:
    """Score a fused image by every metric.

    Parameters
    ----------
    stack : Stack, array or list of planes
        What was fused. If it was aligned, pass the aligned stack.
    fused : array or Fusion
        With the stack's axes less Z.
    reference : array, optional
        The true sharp image, if it is known. It adds ``rmse``, ``psnr``, ``snr`` and ``ssim``.
    axes : str, optional
        The stack's, as in `fuse`.
    progress : callable, optional
        Called as ``progress(done, total)``. To cancel, raise from it.

    Returns
    -------
    dict
        Scores by the names of the functions in `metrics`. Each channel and time point is scored
        by itself, and the scores are averaged.

    Examples
    --------
    >>> stack = np.random.default_rng(0).integers(0, 4000, (5, 48, 64), dtype=np.uint16)
    >>> 0 < evaluate(stack, stack.max(0))["qabf"] < 1
    True
    """
    metrics = WITHOUT_REFERENCE | ({} if reference is None else WITH_REFERENCE)
    scores, _ = measure(of_stack(stack, fused, reference, axes), list(metrics.values()), progress)
    return dict(zip(metrics, scores, strict=True))


def metric_maps(
    stack: Any, fused: Any, names: Iterable[str], progress: Progress | None = None
) -> dict[str, tuple[np.ndarray, float]]:
    """The map and the score of each named metric. Maps have the stack's axes less Z and S."""
    names = list(dict.fromkeys(names))
    for name in names:
        if name not in WITH_MAPS:
            raise FusionError(f"There is no map of {name!r}. Choose from: {', '.join(WITH_MAPS)}.")
    if not names:
        return {}
    metrics = [WITH_MAPS[name] for name in names]
    scores, maps = measure(of_stack(stack, fused), metrics, progress, with_maps=True)
    return dict(zip(names, zip(maps, scores, strict=True), strict=True))
