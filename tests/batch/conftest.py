from files import no_file_left_open, stack, tiff  # noqa: F401
