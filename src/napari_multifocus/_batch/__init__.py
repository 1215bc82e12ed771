"""Fusing many stacks from file to file: finding inputs, naming outputs and resuming."""
