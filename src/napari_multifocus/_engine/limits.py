"""The sizes past which a stack is refused at once, rather than tried for days."""

import math

from .._model import FusionError, Stack

MOST_PLANES = 10_000
MOST_PIXELS_A_SIDE = 1_000_000
MOST_BYTES = 16 * 10**12
MOST_TILES = 2_000_000


def check_size(stack: Stack) -> None:
    """Refuse a stack that is empty, or larger than any microscope's."""
    sizes = stack.sizes
    for letter, size in sizes.items():
        if size == 0:
            what = "planes" if letter == "Z" else f"pixels: its axis {letter} is empty"
            raise FusionError(f"The stack has no {what}. Check how it was cropped or opened.")
    if sizes.get("Z", 1) > MOST_PLANES:
        raise FusionError(
            f"The stack has {sizes['Z']:,} planes, and the limit is {MOST_PLANES:,}. "
            "Check that Z is the right axis, or cut the stack down before fusing it."
        )
    size = math.prod(stack.shape) * stack.dtype.itemsize
    if size > MOST_BYTES or max(sizes["Y"], sizes["X"]) > MOST_PIXELS_A_SIDE:
        raise FusionError(
            f"The stack declares a shape of {stack.shape} ({size / 1e12:,.1f} TB), and the limits "
            f"are {MOST_BYTES / 1e12:.0f} TB and {MOST_PIXELS_A_SIDE:,} pixels a side. "
            "If its header is not damaged, fuse it in parts."
        )


def check_tile_count(count: int) -> None:
    if count > MOST_TILES:
        raise FusionError(
            f"The run would need {count:,} tiles, and the limit is {MOST_TILES:,}. "
            "Choose a larger tile, or fuse fewer time points at once."
        )
