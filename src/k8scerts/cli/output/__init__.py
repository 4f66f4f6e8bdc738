"""The report, and the formats in which it is printed."""

__all__: list[str] = []
