"""The Fuse z-stack widget and its parts."""
