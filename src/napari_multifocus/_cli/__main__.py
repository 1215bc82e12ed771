"""``python -m napari_multifocus._cli``"""

from . import main

if __name__ == "__main__":
    main()
