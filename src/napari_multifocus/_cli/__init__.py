"""The ``multifocus`` command. It imports neither napari nor Qt."""

from .start import quick_imports

with quick_imports():
    from .app import main

__all__ = ["main"]
