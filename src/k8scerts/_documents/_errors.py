"""The errors for input that cannot be read."""

Position = tuple[int, int]  # a line and a column, both counted from 1

START: Position = (1, 1)


class UnreadableError(Exception):
    """A file, or one document in it, cannot be read.

    Attributes:
        cause: What was found.
        fix: What to do about it.
        position: Where in the file it was found.
    """

    def __init__(self, cause: str, fix: str, position: Position = START) -> None:
        super().__init__(cause)
        self.cause = cause
        self.fix = fix
        self.position = position


class LimitError(UnreadableError):
    """The input is over one of our limits, so the rest of the file is not read."""
