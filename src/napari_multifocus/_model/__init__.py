"""The plain data that every other part passes around."""

from .arrays import Array
from .errors import FusionError, FusionWarning, Note
from .fusion import Fusion
from .metadata import Metadata, Optics
from .running import Progress
from .stack import Stack, as_stack
