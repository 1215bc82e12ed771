"""How close results come to the truth."""
