"""Pixels and planes that are no fair measurement: missing, padded, outlying or odd."""
