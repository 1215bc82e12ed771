"""The arithmetic of choosing a method, trusting a result and mending it. No napari, no Qt."""

from .depth_colours import depth_coloured
from .focus import focus_profile
from .previewing import preview
from .retouching import retouch
from .surface import relief

__all__ = ["depth_coloured", "focus_profile", "preview", "relief", "retouch"]
