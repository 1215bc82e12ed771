"""Results out: a fusion, an aligned stack or a figure as layers, and painting on them."""
