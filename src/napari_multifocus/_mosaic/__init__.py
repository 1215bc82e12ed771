"""The tiles of a scan as one picture."""
