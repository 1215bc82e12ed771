"""From a stack and a method to a result: tiling, the dask graph and alignment."""

from .alignment.stacks import align_lazily, align_stack, as_fused, planes_fused
from .fuse import fuse_lazily
