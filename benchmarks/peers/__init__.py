"""Other focus stackers."""
