"""What the package raises and warns with."""


class FusionError(ValueError):
    """The input cannot be used. The message names the cause and the mend."""


class FusionWarning(UserWarning):
    """The work went on, but there is something about the input that the user should know."""
