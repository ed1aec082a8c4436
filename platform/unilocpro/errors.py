"""The error that users can act on."""


class UserError(ValueError):
    """Bad input or a bad set-up. The message names the cause and is shown without a traceback."""
