"""The readers, one for each format. Each turns a path into scenes without reading a pixel."""
