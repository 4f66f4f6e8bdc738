"""The encodings in and around certificates. A reader accepts what Go accepts, and no more."""

__all__: list[str] = []
