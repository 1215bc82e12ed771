"""Lanes: sixteen neighbouring values that a kernel treats as one. For kernels only.

    for x in range(0, width, LANES):
        store(out, y, x, 0.5 * (load(image, y, x - 1) + load(image, y, x + 1)))

`load` repeats a row's end pixels beyond its ends, and `store` drops the lanes beyond them, so a row
may have any length, and every pixel goes through the same instructions.

Lanes take ``+ - * / < <= > >= ==``, `min`, `max`, `abs` and `math.sqrt`, with each other and with
numbers. They are float32, and a comparison gives 1 or 0.

Plain loops are vectorised only if they are innermost, and take twice as long to compile.
"""

from .arithmetic import (
    LANES,
    NARROW,
    Lanes,
    broadcast,
    broadcast_narrow,
    constant,
    evens,
    everywhere,
    first_pairs,
    last_pairs,
    least_size,
    mixture,
    multiply_add,
    odds,
    one_left,
    rint,
    shuffle,
    two_left,
    where,
)
from .memory import (
    load,
    load_even_floats,
    load_evens,
    load_narrow,
    load_odd_floats,
    load_odds,
    load_pairs,
    load_raw,
    load_sparse_evens,
    load_sparse_odds,
    padded,
    prefetch,
    prefetch_near,
    prefetch_pairs,
    prefetch_pairs_near,
    scratch_lanes,
    scratch_narrow,
    store,
    store_raw,
)
