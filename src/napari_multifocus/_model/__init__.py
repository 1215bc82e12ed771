"""The plain data that every other part passes around."""

from .arrays import Array
from .errors import FusionError, FusionWarning
from .fusion import Fusion
from .running import Progress
from .stack import Stack, as_stack
