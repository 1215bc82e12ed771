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
