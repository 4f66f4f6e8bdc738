"""What `inspect` says of each kind of input: a verdict, and then the facts."""

__all__: list[str] = []
