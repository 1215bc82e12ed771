"""Where the detail all around is in focus."""

from typing import NamedTuple

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import row_kernel
from ...._jit.simd import LANES, broadcast, load, store, where
from ...._transforms import bands
from .. import parameters as p


class Surroundings(NamedTuple):
    """At the coarsest level. The first four are the reference's.

    Attributes
    ----------
    focus, witnesses : (Z, Y, X)
    trust, evidence : (Y, X)
    kept : (Z, Y, X)
        The share of the coarse detail that is no fringe.
    depth : (2, Y, X)
        The middle of the peak of `focus` times the `evidence`, and the `evidence` itself.
    own : (Z, Y, X)
        Each cell's own evidence.
    """

    focus: np.ndarray
    trust: np.ndarray
    evidence: np.ndarray
    witnesses: np.ndarray
    kept: np.ndarray
    depth: np.ndarray
    own: np.ndarray


def surroundings(fine: np.ndarray, noise: np.ndarray) -> Surroundings:
    (parts,) = allocate((2, *fine.shape))
    _own_parts(fine, noise, parts)
    own = parts[0]
    for _ in range(3):
        parts = bands.smooth(parts)
    trust, kept, depth = allocate(noise.shape, fine.shape, (2, *noise.shape))
    wide = Surroundings(parts[0], trust, depth[1], parts[1], kept, depth, own)
    _judge(wide)
    return wide


@row_kernel
def _own_parts(fine: np.ndarray, noise: np.ndarray, out: np.ndarray) -> None:
    """What each cell adds to the `focus` around it, and to the `witnesses`."""
    planes, rows, width = fine.shape
    for y in range(rows):
        for x in range(0, width, LANES):
            least, most, floor = broadcast(1e38), broadcast(0), load(noise, y, x)
            for z in range(planes):
                value = load(fine, z, y, x)
                least, most = min(least, value), max(most, value)
            common = max(p.COMMON_SHARE * least, (1 + p.CHANCE_AROUND) * floor)
            peak = max(most - common, 0) / floor
            voice, scale = peak / (peak + p.WITNESS_FROM), 1 / (peak + 1e-9)
            for z in range(planes):
                own = max(load(fine, z, y, x) - common, 0) / floor
                witness = voice * (own * scale) * (own * scale)
                store(out, 0, z, y, x, own)
                store(out, 1, z, y, x, witness * witness)


@row_kernel
def _judge(wide: Surroundings) -> None:
    """Scale `focus` and `witnesses` to their peaks, and fill in the rest."""
    focus, witnesses, (planes, rows, width) = wide.focus, wide.witnesses, wide.focus.shape
    for y in range(rows):
        for x in range(0, width, LANES):
            evidence = sharpest = most = everyone = elsewhere = depth = total = broadcast(0)
            for z in range(planes):
                value = load(focus, z, y, x)
                evidence, sharpest = max(evidence, value), where(value > evidence, z, sharpest)
                most = max(most, load(witnesses, z, y, x))
            for z in range(planes):
                share, seen = load(focus, z, y, x) / (evidence + 1e-9), load(witnesses, z, y, x)
                blur = (1 - share) * (1 - share)
                blur *= blur
                weight = share * share * (abs(z - sharpest) < planes / 4 + 1)
                everyone, elsewhere = everyone + seen, elsewhere + seen * (blur * blur)
                depth, total = depth + z * (weight * weight), total + weight * weight
                store(focus, z, y, x, share)
                store(witnesses, z, y, x, seen / (most + 1e-9))
                store(wide.kept, z, y, x, blur)
            split = elsewhere / (p.TWO_DEPTHS_FROM * (everyone + 1e-9))
            trust = evidence / (evidence + p.TRUSTED_FROM * planes) / (1 + split * split)
            for z in range(planes):
                store(wide.kept, z, y, x, 1 - trust * load(wide.kept, z, y, x))
            store(wide.trust, y, x, trust)
            store(wide.depth, 0, y, x, depth / (total + 1e-9) * evidence)
            store(wide.depth, 1, y, x, evidence)
