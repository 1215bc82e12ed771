"""The arithmetic of choosing a method, trusting a result and mending it. No napari, no Qt."""

from .advice import Advice, advise
from .areas import surface_area
from .depth_colours import depth_coloured
from .figures import figure
from .flattened import flatten
from .focus import focus_profile
from .previews import preview
from .reliefs import relief
from .retouches import retouch
