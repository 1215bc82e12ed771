"""Turn a microscope z-stack into one image that is sharp everywhere.

Importing this package imports neither napari nor Qt; `napari_multifocus.viewer` does the former.
"""

from . import methods
from ._engine import fuse
from ._model import Fusion, FusionError, FusionWarning, Stack
from ._model.version import __version__

__all__ = ["Fusion", "FusionError", "FusionWarning", "Stack", "__version__", "fuse", "methods"]
