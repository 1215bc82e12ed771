from . import methods, metrics
from ._analysis import (
    Advice,
    advise,
    depth_coloured,
    figure,
    flatten,
    focus_profile,
    preview,
    relief,
    retouch,
    surface_area,
)
from ._engine import align_stack, fuse
from ._io import open_result, open_stack, save, scene_names
from ._io.settings import read_settings, write_settings
from ._model import Fusion, FusionError, FusionWarning, Note, Optics, Stack
from ._model.version import __version__
from .metrics import evaluate

__all__ = [
    "Advice",
    "Fusion",
    "FusionError",
    "FusionWarning",
    "Note",
    "Optics",
    "Stack",
    "__version__",
    "advise",
    "align_stack",
    "depth_coloured",
    "evaluate",
    "figure",
    "flatten",
    "focus_profile",
    "fuse",
    "methods",
    "metrics",
    "open_result",
    "open_stack",
    "preview",
    "read_settings",
    "relief",
    "retouch",
    "save",
    "scene_names",
    "surface_area",
    "write_settings",
]
