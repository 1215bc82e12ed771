"""Undoing drift, breathing and flicker between planes: measured once, applied tile by tile."""
