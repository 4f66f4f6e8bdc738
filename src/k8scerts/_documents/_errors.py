"""Input that cannot be read, and where in it the fault is."""

Position = tuple[int, int]  # line and column, from 1


START: Position = (1, 1)


class UnreadableError(Exception):
    def __init__(self, cause: str, fix: str, position: Position = START) -> None:
        super().__init__(cause)
        self.cause, self.fix, self.position = cause, fix, position


class LimitError(UnreadableError):
    """The rest of the file is not read."""
