"""The plain data that every other part passes around."""

from .errors import FusionError, FusionWarning
from .fusion import Fusion
from .running import Progress
from .stack import Array, Stack, as_stack
