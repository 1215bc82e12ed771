"""Runs one peer on one stack, inside the peers' environment. `peers.py` starts it."""

import sys
import time
from collections.abc import Callable

import numpy as np

OPENFOCUS = {"B": "openfocus_b", "C": "openfocus_c", "GFG-FGF": "gfgfgf"}


def prepared(peer: str, rgb: np.ndarray) -> Callable[[], np.ndarray]:
    """The fusion alone: imports and the order of the colours are seen to beforehand."""
    if peer == "focusweave":
        from focusweave import FocusStackConfig, run

        return lambda: run(FocusStackConfig(images=list(rgb), no_align=True, keep_size=True)).image

    from core import cli

    method = OPENFOCUS[peer.removeprefix("openfocus ")]
    flags = f"-i x -m {method} -a none --cpu --no-exposure-match"
    arguments = cli.build_parser().parse_args(flags.split())
    bgr = list(np.ascontiguousarray(rgb[..., ::-1]))
    return lambda: cli._fuse_stack(bgr, arguments)[..., ::-1]


def main(peer: str, source: str, result: str, runs: str) -> None:
    stack = np.load(source)
    grey = stack.ndim == 3
    work = prepared(peer, np.stack([stack] * 3, axis=-1) if grey else stack)
    times = []
    for _ in range(int(runs)):
        start = time.perf_counter()
        image = work()
        times.append(time.perf_counter() - start)
    np.savez(result, image=image[..., 1] if grey else image, seconds=min(times))


if __name__ == "__main__":
    main(*sys.argv[1:])
