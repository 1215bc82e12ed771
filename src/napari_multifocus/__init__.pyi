from . import methods, metrics
from ._diagnosis.advice import Advice, advise
from ._diagnosis.focus_profile import focus_profile
from ._diagnosis.fuse import fuse
from ._engine import align_stack
from ._figures.depth_colours import depth_coloured
from ._figures.figure import figure, shared_contrast
from ._figures.methods_text import methods_text
from ._figures.relief import relief
from ._interactive.preview import preview
from ._interactive.retouch import retouch
from ._io import open_result, open_stack, save, scene_names
from ._io.figures import movie, save_figure
from ._io.settings import read_settings, write_settings
from ._model import Fusion, FusionError, FusionWarning, Note, Optics, Stack
from ._model.version import __version__
from ._mosaic.stitch import stitch
from ._surface.area import surface_area
from ._surface.flatten import flatten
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
    "methods_text",
    "metrics",
    "movie",
    "open_result",
    "open_stack",
    "preview",
    "read_settings",
    "relief",
    "retouch",
    "save",
    "save_figure",
    "scene_names",
    "shared_contrast",
    "stitch",
    "surface_area",
    "write_settings",
]
