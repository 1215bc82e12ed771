"""The one place where red, green and blue are mixed into luminance."""

from typing import Any

import numpy as np


def luminance(red: Any, green: Any, blue: Any) -> Any:
    """By ITU-R BT.601, of floats, signed integers or a kernel's lanes. Grey stays exact."""
    return green + ((red - green) * 0.298936 + (blue - green) * 0.114021)


def grey(samples: np.ndarray, dtype: Any = None) -> np.ndarray:
    """Of (samples, ...): a single one as it is, or the luminance of RGB or RGBA as floats."""
    if len(samples) == 1:
        return samples[0]
    real = dtype or np.result_type(samples.dtype, np.float32)
    return luminance(*(sample.astype(real, copy=False) for sample in samples[:3]))


def as_grey(samples: np.ndarray) -> np.ndarray:
    """From (S, Z, Y, X) to finite float32. Wide types are brought to about 12 bits."""
    planes = grey(samples)
    if samples.dtype.kind != "f" and samples.itemsize <= 2:
        return planes.astype(np.float32, order="C")
    some = planes[:, ::5, ::5].astype(float)
    if not (some := some[np.isfinite(some)]).size:
        return np.zeros(planes.shape, np.float32)
    low, usual, high = np.quantile(some, [0.001, 0.5, 0.999])
    span = (high - low) or np.ptp(some) or 1
    tame = np.where(np.isfinite(planes), planes.clip(low - 20 * span, high + 20 * span), usual)
    return np.ascontiguousarray((tame - np.float64(low)) * (4000 / span), np.float32)
