"""From file names to documents whose values know their line and column."""

__all__: list[str] = []
