"""A batch's figures, with one contrast for each channel. Each notes in itself how it was drawn."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._engine import fuse_lazily
from .._engine.settings import Settings
from .._engine.volumes import looped_axes
from .._figures.figure import USUAL_DPI, figure, shared_contrast
from .._io.write.atomic import replacing
from .._model import Fusion
from .._model.errors import warn
from .files import saved
from .job import FIGURE_ENDING, BatchOptions, Outcome, short_path
from .opening import opened

_KEY = "multifocus figure"


def save_figures(outcomes: Sequence[Outcome], options: BatchOptions) -> None:
    """From the saved results. A run that goes on with another takes its figures' contrast."""
    from PIL import Image, PngImagePlugin

    looks, kinds, jobs = dict(options.figure or {}), defaultdict(list), [o.job for o in outcomes]
    for each in outcomes:
        path, before = each.job.figure, _drawn(each.job.figure)
        if not path.exists() or options.overwrite or (before and each.status != "skipped"):
            result = saved(each.files)
            if looks.get("depth") and not (
                result.decision.ndim or result.tile_positions is not None
            ):
                result = fuse_lazily(opened(each.job, options), Settings.of(result.settings))
            kinds[f"{result.image.dtype} {result.sizes.get('S', 1)}"].append((path, result))
        elif before.get("looks") != looks:
            warn(
                f"'{short_path(path)}' is not the figure that you now ask for, and is kept. Delete "
                "it, or ask to overwrite it (--overwrite)."
            )
    known: dict[str, dict[Any, Any]] = defaultdict(dict)
    if kinds and any(job.figure.exists() or job.in_well[0] for job in jobs):
        anew = {path for each in kinds.values() for path, _ in each}
        for path in sorted(set(jobs[0].figure.parent.glob(f"*{FIGURE_ENDING}")) - anew):
            if before := _drawn(path):
                known[before["kind"]] |= dict(before["limits"])
    for kind, results in kinds.items():
        limits = shared_contrast(result for _, result in results) | known[kind]
        for path, result in results:
            _warn_of_looped(result)
            text, names = PngImagePlugin.PngInfo(), result.channel_names
            own = [(name, limits[name]) for name in names or range(result.sizes.get("C", 1))]
            text.add_text(_KEY, json.dumps({"looks": looks, "kind": kind, "limits": own}))
            picture = Image.fromarray(figure(result, contrast_limits=dict(own), **looks))
            with replacing(path, result.sources, overwrite=True) as new:
                picture.save(new, "PNG", pnginfo=text, dpi=(USUAL_DPI,) * 2)


def _warn_of_looped(result: Fusion) -> None:
    if looped := [a for a in looped_axes(result.axes) if result.sizes[a] > 1]:
        warn(f"A figure shows only the first picture along {', '.join(looped)}.")


def _drawn(path: Path) -> dict[str, Any]:
    from PIL.PngImagePlugin import PngImageFile

    with suppress(OSError, SyntaxError, KeyError, ValueError), PngImageFile(path) as picture:
        return json.loads(picture.info[_KEY])
    return {}
