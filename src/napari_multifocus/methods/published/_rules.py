"""Rules that make one level's coefficients out of every plane's, seeing one plane at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._jit.decorators import row_kernel
from ..._transforms.filters import block_sum
from ..._transforms.multilevel import Bands
from ..._transforms.windows import window_vote

Score = Callable[[Bands], np.ndarray]
"""From all of a guide plane's bands to a score for each coefficient of one level."""


class Rule(ABC):
    @abstractmethod
    def offer(self, z: int, guide: Bands, channels: Sequence[np.ndarray]) -> None:
        """Take in plane `z`, counting from 0: its guide, and this level of each channel."""

    @abstractmethod
    def result(self) -> tuple[list[np.ndarray], Any]:
        """This level of each fused channel, and for a rule that chooses, the winning planes."""


class Largest(Rule):
    """Each coefficient comes from the first plane whose score has the largest magnitude."""

    def __init__(self, score: Score) -> None:
        self._score = score

    def offer(self, z: int, guide: Bands, channels: Sequence[np.ndarray]) -> None:
        scores = self._score(guide)
        if z == 0:
            self._best = np.abs(scores, order="C")
            self._winners = np.zeros(scores.shape, np.uint16)
            self._kept = [channel.copy() for channel in channels]
            return
        _challenge(scores.ravel(), z, self._best.ravel(), self._winners.ravel())
        for channel, kept in zip(channels, self._kept, strict=True):
            _keep_won(channel.ravel(), z, self._winners.ravel(), kept.ravel())

    def result(self) -> tuple[list[np.ndarray], Any]:
        return self._kept, self._winners


class Verified(Rule):
    """As `Largest`, but each coefficient then takes the plane that most of its neighbours chose.

    The vote may go to any plane, so every plane's coefficients are kept until it is held.
    """

    def __init__(self, score: Score, radius: int) -> None:
        self._largest, self._radius = Largest(score), radius
        self._planes: list[Sequence[np.ndarray]] = []

    def offer(self, z: int, guide: Bands, channels: Sequence[np.ndarray]) -> None:
        self._largest.offer(z, guide, ())
        self._planes.append(channels)

    def result(self) -> tuple[list[np.ndarray], Any]:
        _, winners = self._largest.result()
        votes = np.ones((1, *winners.shape[1:]), np.int64)
        for band in winners:
            band[:] = window_vote(band[None], votes, len(self._planes), self._radius, loyal=True)
        fused = [channel.copy() for channel in self._planes[0]]
        for z, channels in enumerate(self._planes):
            for channel, kept in zip(channels, fused, strict=True):
                _keep_won(channel.ravel(), z, winners.ravel(), kept.ravel())
        return fused, winners


class Average(Rule):
    """The mean of the planes, summed about the first so that equal planes are exact."""

    def offer(self, z: int, guide: Bands, channels: Sequence[np.ndarray]) -> None:
        if z == 0:
            self._first = np.stack(channels)
            self._total = np.zeros(self._first.shape)
        self._total += np.stack(channels) - self._first
        self._count = z + 1

    def result(self) -> tuple[list[np.ndarray], Any]:
        change = self._total / self._count
        change = change if self._first.dtype.kind == "f" else np.rint(change)
        return list(self._first + change.astype(self._first.dtype)), None


def largest_block(measure: Callable[[np.ndarray, int], np.ndarray], size: int) -> Rule:
    """Each block of the approximation comes from the plane where its measure is largest."""

    def score(guide: Bands) -> np.ndarray:
        low = guide[-1][0].astype(np.float64)
        blocks = measure(low, size).repeat(size, 0).repeat(size, 1)
        return blocks[np.newaxis, : low.shape[0], : low.shape[1]]

    return Largest(score)


def block_edge_energy(low: np.ndarray, size: int) -> np.ndarray:
    """The summed squares of the first differences within each block."""
    across, down = np.diff(low, axis=1, prepend=0), np.diff(low, axis=0, prepend=0)
    across[:, ::size] = down[::size] = 0
    return block_sum(across**2 + down**2, size)


def block_variance(low: np.ndarray, size: int) -> np.ndarray:
    count = block_sum(np.ones_like(low), size)
    return block_sum(low**2, size) / count - (block_sum(low, size) / count) ** 2


@row_kernel
def _challenge(scores: np.ndarray, z: int, best: np.ndarray, winners: np.ndarray) -> None:
    plane = np.uint16(z)
    for i in range(len(scores)):
        score, held, holder = abs(scores[i]), best[i], winners[i]
        best[i] = max(score, held)
        winners[i] = plane if score > held else holder


@row_kernel
def _keep_won(values: np.ndarray, z: int, winners: np.ndarray, kept: np.ndarray) -> None:
    plane = np.uint16(z)
    for i in range(len(values)):
        offered, held = values[i], kept[i]
        kept[i] = offered if winners[i] == plane else held
