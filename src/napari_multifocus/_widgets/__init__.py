"""The dock widgets: magicgui containers, and the workers that keep them responsive."""
