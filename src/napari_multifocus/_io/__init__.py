"""Files in and out. Only `settings` needs the methods, and so numba."""

from .opening import can_open, is_result, open_levels, open_result, open_stack, scene_names
from .saving import save
