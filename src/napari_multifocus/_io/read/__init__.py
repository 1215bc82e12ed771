"""The readers, one file per format. Each turns a path into scenes without reading a pixel."""
