"""Reading the next stack's files while this one is fused and written.

They go into the system's cache and nowhere else, so this takes none of the process's memory, and
whatever is wrong with a file comes to light when its own turn comes.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_BLOCK_BYTES = 4 * 2**20
_SHARE_OF_MEMORY = 1 / 8  # of what is free, or the files would push out those that are in use


@contextmanager
def reading_ahead(files: Sequence[Path]) -> Iterator[None]:
    """The reading ends with the block, whether it is done or not."""
    if not files:
        yield
        return
    stop = threading.Event()
    reader = threading.Thread(target=_read, args=(files, stop), name="multifocus-read-ahead")
    reader.start()
    try:
        yield
    finally:
        stop.set()
        reader.join()


def _read(files: Sequence[Path], stop: threading.Event) -> None:
    room, block = _SHARE_OF_MEMORY * psutil.virtual_memory().available, bytearray(_BLOCK_BYTES)
    with suppress(OSError):
        for path in filter(Path.is_file, files):
            room -= path.stat().st_size
            if room < 0 or stop.is_set():
                return
            with path.open("rb", buffering=0) as file:
                while not stop.is_set() and file.readinto(block):
                    pass
