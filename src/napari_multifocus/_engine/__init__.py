"""From a stack and a method to a result: tiling, the dask graph and alignment."""

from .fuse import fuse, fuse_lazily

__all__ = ["fuse", "fuse_lazily"]
