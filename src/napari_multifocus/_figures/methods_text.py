"""How a result was made, in two sentences for a paper."""

import numpy as np

from .._engine.settings import ALIGNMENTS, Settings
from .._model import Fusion
from .._model.planes import plane_range
from ..methods._citations import CITATIONS


def methods_text(result: Fusion) -> str:
    settings = Settings.of(result.settings)
    method = settings.method
    planes = plane_range(settings.planes, result.plane_count)
    stack = f"Z-stacks of {result.plane_count} planes"
    if result.z_unit:
        stack += f", {abs(result.z_step):.4g} {result.z_unit} apart,"
    cited = f" ({CITATIONS[method.name]})" if method.name in CITATIONS else ""
    first = (
        f"{stack} were fused into all-in-focus images with the {method.name} method{cited} of "
        f"napari-multifocus, version {result.version}, a plugin for napari."
    )
    changed = [f"{name} = {value}" for name, value in settings.changed_options().items()]
    clauses = [
        f"The options were {', '.join(changed)} and otherwise the defaults"
        if changed
        else "The default options were used"
    ]
    if len(planes) < result.plane_count:
        every = f" in steps of {planes.step}" * (planes.step > 1)
        clauses.append(
            f"planes {planes[0] + 1} to {planes[-1] + 1} (counted from 1){every} were included"
        )
    if settings.align:
        clauses.append(f"the planes were aligned by {ALIGNMENTS[settings.align]}")
    if settings.match_brightness:
        clauses.append("their brightness was matched")
    if (channel := settings.reference_channel) is not None:
        if not isinstance(channel, str):
            channel = result.channel_names[channel] if result.channel_names else channel + 1
        clauses.append(f"all channels were taken from where channel {channel} was in focus")
    elif "C" in result.axes:
        clauses.append("each channel was fused by itself")
    is_lazy = not isinstance(result.retouched, np.ndarray)  # then it exists only once painted
    if result.retouched is not None and (is_lazy or result.retouched.any()):
        clauses.append("in some regions the plane was chosen by hand")
    return f"{first} {'; '.join(clauses)}."
