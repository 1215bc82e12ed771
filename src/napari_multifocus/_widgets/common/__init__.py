"""The controls, choosers and workers that the widgets share."""
