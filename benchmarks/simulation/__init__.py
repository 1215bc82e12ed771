"""Simulated stacks whose truth is known. The tests use them too."""
