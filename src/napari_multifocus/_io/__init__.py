"""Files in and out."""

from .opening import can_open, is_result, open_levels, open_result, open_stack, scene_names
from .saving import save
from .settings import read_settings, write_settings
