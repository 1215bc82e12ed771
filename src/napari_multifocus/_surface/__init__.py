"""Working along a sheet: flattening, areas and cross-sections."""
