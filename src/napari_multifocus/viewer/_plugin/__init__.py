"""What napari.yaml contributes besides widgets: the reader, the writer and the samples."""
