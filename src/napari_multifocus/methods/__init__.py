"""The fusion methods. Pass one to `fuse` by name, or as an object that carries its options."""

from dataclasses import replace
from difflib import get_close_matches
from types import MappingProxyType
from typing import Any

from .._model import FusionError
from .._model.planes import listed
from ._base import DEFINED, Method, SheetOptions, option
from ._tile import Fused, Tile
from .adaptive import Adaptive
from .best_plane import BestPlane
from .projections import Max, Mean, Median, Min, Std, Sum
from .published.dwt_sparse import DwtSparse
from .published.morphological_wavelet import Haar, MorphologicalHaar, MorphologicalWavelet
from .published.nsct import Nsct
from .published.pixel_clarity import PixelClarity
from .published.pyramid_and_lifting import IntegerWavelet, LaplacianPyramid
from .published.toolbox import Dwt, RatioPyramid, Sidwt
from .sharpest_plane import SharpestPlane
from .surface import Band, Surface, Unstained

__all__ = [
    "METHODS",
    "Adaptive",
    "Band",
    "BestPlane",
    "Dwt",
    "DwtSparse",
    "Fused",
    "Haar",
    "IntegerWavelet",
    "LaplacianPyramid",
    "Max",
    "Mean",
    "Median",
    "Method",
    "Min",
    "MorphologicalHaar",
    "MorphologicalWavelet",
    "Nsct",
    "PixelClarity",
    "RatioPyramid",
    "SharpestPlane",
    "SheetOptions",
    "Sidwt",
    "Std",
    "Sum",
    "Surface",
    "Tile",
    "Unstained",
    "option",
]

_REGISTERED: tuple[type[Method], ...] = (
    Adaptive,
    SharpestPlane,
    Surface,
    Unstained,
    BestPlane,
    MorphologicalWavelet,
    PixelClarity,
    DwtSparse,
    Nsct,
    LaplacianPyramid,
    IntegerWavelet,
    Haar,
    MorphologicalHaar,
    Dwt,
    Sidwt,
    RatioPyramid,
    Max,
    Min,
    Sum,
    Mean,
    Median,
    Std,
)
METHODS = MappingProxyType({method.name: method for method in _REGISTERED})
"""Every method's class by its name, in the order that menus show."""


def make_method(method: str | Method, options: dict[str, Any]) -> Method:
    """The method of this name, or this method, with the options set."""
    if isinstance(method, str) and (kind := METHODS.get(method) or DEFINED.get(method)):
        method = kind()
    if not isinstance(method, Method):
        raise FusionError(f"There is no method {method!r}. Choose one of: {', '.join(METHODS)}.")
    known = [each.name for each in method.options()]
    for name in options:
        if name not in known:
            mend = f"Its options are: {', '.join(known)}." if known else "It takes no options."
            raise FusionError(f"{method.name} has no option {name!r}. {mend}{_meant(name)}")
    return replace(method, **options)


def _meant(name: str) -> str:
    """A sentence on what an unknown option may have been, if anything comes to mind."""
    options = {title: [each.name for each in kind.options()] for title, kind in METHODS.items()}
    if owners := [title for title in options if name in options[title]]:
        return f" It is an option of {listed(owners)}."
    close = get_close_matches(name, ["reference_channel", "planes", "align", "match_brightness"], 1)
    return f" Did you mean {close[0]}?" if close else ""
