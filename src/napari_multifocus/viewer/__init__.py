"""Fusing napari layers from a script. This imports napari, but no Qt, and needs no display."""

from ._results.layer_run import add_fusion

__all__ = ["add_fusion"]
