"""Turn a microscope z-stack into one image that is sharp everywhere.

The public names are listed in ``__init__.pyi``, and each is imported when it is first used. None
of them imports napari or Qt; `napari_multifocus.viewer` does the former.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
