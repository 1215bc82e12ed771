"""Microscope makers' own formats. Each reader imports its library only when it opens a file."""

from pathlib import Path

from . import deltavision, leica_lif, nikon_nd2, olympus_oif, zeiss_czi
from .image import Scene

_READERS = {
    ".nd2": nikon_nd2.scenes,
    ".lif": leica_lif.scenes,
    ".czi": zeiss_czi.scenes,
    ".dv": deltavision.scenes,
    ".r3d": deltavision.scenes,
    ".oib": olympus_oif.scenes,
    ".oif": olympus_oif.scenes,
}
SUFFIXES = tuple(_READERS)


def scenes(path: Path) -> list[Scene]:
    return _READERS[path.suffix.lower()](path)
