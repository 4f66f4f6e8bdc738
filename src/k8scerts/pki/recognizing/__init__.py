"""Telling what a file that a person hands us holds, in any usual form."""

__all__: list[str] = []
