"""How the stages tell their caller what is happening."""


class Progress:
    """Says nothing; the command line overrides it."""

    def advance(self, stage: str, done: int, total: int) -> None:
        """`done` of `total` parts of `stage` are finished."""

    def reused(self, stage: str) -> None:
        """`stage` was found finished."""

    def note(self, text: str) -> None:
        """Something that the user should know."""
