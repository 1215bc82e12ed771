"""`fuse`: choose what is left open, and hand the run to the engine."""

from collections.abc import Sequence
from types import EllipsisType
from typing import Any

from .._engine import fuse_lazily
from .._engine.settings import Settings
from .._model import Fusion, as_stack
from .._model.errors import warn_of_all
from ..methods import Method
from .choosing import choose


def fuse(
    stack: Any,
    method: str | Method | Sequence[str | Method] = "auto",
    *,
    axes: str | None = None,
    reference_channel: int | str | None = None,
    planes: slice | str | None = None,
    align: str | EllipsisType | None = ...,
    match_brightness: bool | str | EllipsisType = ...,
    tile: int | None = None,
    **options: Any,
) -> Fusion:
    """Fuse a z-stack into one image that is sharp everywhere.

    Parameters
    ----------
    stack : Stack, array or list of planes
        numpy, dask, zarr or xarray. It is never changed. NaN and infinity count as missing.
    method : str, Method, or a list with one for each channel
        ``"auto"`` looks at a sample of the stack, and chooses ``"adaptive"`` or ``"unstained"`` for
        each channel. Or give a name from ``methods.METHODS``, or an object such as
        ``methods.Adaptive(levels=5)``. Naming a method or one of its options turns choosing off.
    axes : str, optional
        One letter per axis, in any order: ``Z``, ``Y``, ``X``, ``C`` (channel), ``S`` (RGB or
        RGBA samples), and any other for an axis that is looped over, such as ``T``. By default
        the stack's own, ``ZYX`` for 3-D, or ``ZYXS`` for 4-D ending in 3 or 4.
    reference_channel : int or str, optional
        Focus is judged on this channel and all channels follow it. By default each channel is
        judged by itself. RGB is always judged as one, so that no false colour arises.
    planes : slice or str, optional
        The planes to use, such as ``slice(2, 10)`` or ``"2:10"``. The maps keep the whole
        stack's numbering.
    align : {"auto", None, "jolts", "translation", "similarity"}
        Undo only abrupt shifts between the planes; or all shifts; or shifts, scale and rotation.
        The middle plane stays put. The default is None with a named method, and else ``"auto"``,
        which aligns if the sample drifts, and undoes jolts in the time points or tiles outside it.
    match_brightness : {"auto", False, "flicker", True}
        ``"flicker"`` undoes flicker and odd frames, and leaves a smooth rise and fall along Z.
        True makes all planes equally bright, which is wrong for fluorescence. The default is
        ``"auto"``, which undoes flicker if the sample has any, or False with a named method.
    tile : int, optional
        The tile edge in pixels, by default chosen from the memory at hand. It never changes the
        result.
    **options
        The method's own options.

    Returns
    -------
    Fusion
        With numpy arrays if the stack is in memory. Otherwise with dask arrays, and at most the
        sample has been read. Its `settings` and `notes` say what was chosen and why.

    Raises
    ------
    FusionError
        Before any work, if the input cannot be fused.

    Examples
    --------
    >>> stack = np.random.default_rng(0).integers(0, 4000, (5, 48, 64), dtype=np.uint16)
    >>> result = fuse(stack, "sharpest-plane")
    >>> result.image.shape, result.image.dtype.name
    ((48, 64), 'uint16')
    """
    source = as_stack(stack, axes)
    options |= {"reference_channel": reference_channel, "planes": planes, "tile": tile}
    corrections = {"align": align, "match_brightness": match_brightness}
    options |= {"method": method} | {k: v for k, v in corrections.items() if v is not ...}
    settings, notes = choose(source, Settings.of(options))
    warn_of_all(note for note in notes if note.kind == "unaligned")
    result = fuse_lazily(source, settings).with_notes(*notes)
    return result if source.is_lazy else result.compute(local=True)
