"""The ``multifocus`` command. It imports neither napari nor Qt."""

from .app import main

__all__ = ["main"]
