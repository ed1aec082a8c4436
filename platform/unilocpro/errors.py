"""The error that users can act on."""


class UserError(ValueError):
    """Bad input or a bad set-up. The message names the cause and is shown without a traceback."""


class UserNote(UserWarning):
    """Something that the user should know of a result. A stage's is shown by the command, whichever worker warns."""
