"""Runs one peer on one stack, inside the peers' environment. `stackers.py` starts it."""

import importlib.util
import json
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

    method, _, aligning = peer.removeprefix("openfocus ").partition(", ")
    align = "openfocus" if aligning else "none"
    flags = f"-i x -m {OPENFOCUS[method]} -a {align} --cpu --no-exposure-match"
    arguments = cli.build_parser().parse_args(flags.split())
    bgr = list(np.ascontiguousarray(rgb[..., ::-1]))
    return lambda: cli._fuse_stack(bgr, arguments)[..., ::-1]


def epitools(source: str, result: str, settings: str) -> None:
    """Just its projection is loaded, since the rest needs a GUI. It keeps its heights to itself."""
    (package,) = importlib.util.find_spec("epitools").submodule_search_locations
    sys.path.insert(0, f"{package}/analysis")
    import projection

    stack, images, heights = np.load(source).astype(float), [], []
    project = projection._calculate_projected_image
    projection._calculate_projected_image = lambda planes, z: (
        heights.append(z) or project(planes, z)
    )
    for radius, first, second, cut_off in json.loads(settings):
        images.append(
            projection.calculate_projection(stack, radius, [first, second], cut_off)[0][0, 0]
        )
    np.savez(result, images=images, heights=heights)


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
    epitools(*sys.argv[2:]) if sys.argv[1] == "epitools" else main(*sys.argv[1:])
