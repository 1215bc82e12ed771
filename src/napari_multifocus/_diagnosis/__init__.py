"""Looking at a stack to see what it needs."""
