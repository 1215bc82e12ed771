"""Previewing, fusing on demand and retouching. No napari, no Qt."""
