"""Image transforms and filters. They hold no fusion rules."""
