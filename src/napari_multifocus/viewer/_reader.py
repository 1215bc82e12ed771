"""The reader, under the import path that release 0.1.0 gave it."""

from ._plugin.reader import get_reader, read

__all__ = ["get_reader", "read"]
