"""The one record for something that is wrong, until it becomes an error or a warning."""

from typing import NamedTuple


class Problem(NamedTuple):
    """What was found, and what to do about it.

    Attributes:
        code: The kind of problem, if it is to become a warning.
        field: The path of the field that it is in, if that is known yet.
    """

    cause: str
    fix: str
    code: str = ""
    field: str = ""

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}"
