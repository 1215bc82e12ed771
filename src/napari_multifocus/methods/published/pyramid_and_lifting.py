"""The Laplacian pyramid and the integer 5/3 wavelet, with one algorithm for both.

From a 2017 paper in Acta Electrotechnica et Informatica (ISSN 1335-8243) that compares the two on
micrographs of circuit boards.

Readings
--------
- Equation 6 compares magnitudes.
- Equations 1-2 are the reversible 5/3 lifting of JPEG 2000.
- The approximation is chosen block by block, by the energy of its first differences. The block
  size is not given. Averaging (equation 7) is an option.
- The pyramid's filter is not given: it is Burt and Adelson's (1, 4, 6, 4, 1) / 16.
- The paper recommends 1 level for the pyramid and 2 for the wavelet. Deep stacks need more.
"""

from dataclasses import dataclass

from ..._transforms.lifting import Lifting53
from ..._transforms.pyramid import BandPyramid
from .._base import option
from ._multiscale import Multiscale, levels_option
from ._rules import Average, Rule, block_edge_energy, largest_block


@dataclass(frozen=True, kw_only=True)
class _EdgeEnergyApproximation(Multiscale):
    levels: int = levels_option(3, maximum=6)
    approximation: str = option(
        "edge-energy",
        "How the coarsest image is fused: each block from the plane with the strongest edges, "
        "or as the average of all planes.",
        choices=("edge-energy", "average"),
    )
    block: int = option(
        4,
        "The edge of those blocks, in pixels of the coarsest image.",
        minimum=2,
        maximum=16,
        only_with=("approximation", "edge-energy"),
    )

    @property
    def block_size(self) -> int:
        return 1 if self.approximation == "average" else self.block

    def approximation_rule(self) -> Rule:
        if self.approximation == "average":
            return Average()
        return largest_block(block_edge_energy, self.block)


@dataclass(frozen=True, kw_only=True)
class LaplacianPyramid(_EdgeEnergyApproximation):
    """Keep the strongest coefficient of each Laplacian band."""

    name = "laplacian-pyramid"
    summary = "The classic pyramid: quick and smooth, but it keeps the strongest noise too."
    kind = BandPyramid


@dataclass(frozen=True, kw_only=True)
class IntegerWavelet(_EdgeEnergyApproximation):
    """Keep the strongest detail of the 5/3 wavelet, in integers."""

    name = "integer-wavelet"
    summary = "The 5/3 wavelet of JPEG 2000, in integers. Quick, but it can ring at edges."
    integer = True
    kind = Lifting53
