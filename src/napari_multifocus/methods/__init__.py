"""The fusion methods. Pass one to `fuse` by name, or as an object that carries its options."""

from dataclasses import replace
from types import MappingProxyType
from typing import Any

from .._model import FusionError
from ._base import Method
from .adaptive import Adaptive
from .projections import Max, Mean, Min
from .sharpest_plane import SharpestPlane

__all__ = [
    "METHODS",
    "Adaptive",
    "Max",
    "Mean",
    "Method",
    "Min",
    "SharpestPlane",
]

_REGISTERED: tuple[type[Method], ...] = (
    Adaptive,
    SharpestPlane,
    Max,
    Min,
    Mean,
)
METHODS = MappingProxyType({method.name: method for method in _REGISTERED})
"""Every method's class by its name, in the order that menus show."""


def make_method(method: str | Method, options: dict[str, Any]) -> Method:
    """The method of this name, or this method, with the options set."""
    if isinstance(method, str) and method in METHODS:
        method = METHODS[method]()
    if not isinstance(method, Method):
        raise FusionError(f"There is no method {method!r}. Choose one of: {', '.join(METHODS)}.")
    known = [option.name for option in method.options()]
    for name in options:
        if name not in known:
            mend = f"Its options are: {', '.join(known)}." if known else "It takes no options."
            raise FusionError(f"{method.name} has no option {name!r}. {mend}")
    return replace(method, **options)
