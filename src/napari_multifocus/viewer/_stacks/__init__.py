"""Layers in: which layers make a stack, what their axes mean, and which part is on view."""
