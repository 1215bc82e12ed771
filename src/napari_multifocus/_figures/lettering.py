"""Text on pictures."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any


def font(size: int) -> Any:
    """Open Sans, which comes with vispy, since Pillow's own font has no µ."""
    from PIL import ImageFont

    spec = find_spec("vispy")
    file = Path((spec and spec.origin) or "").parent / "util/fonts/data/OpenSans-Regular.ttf"
    return ImageFont.truetype(file, size) if file.is_file() else ImageFont.load_default(size)
