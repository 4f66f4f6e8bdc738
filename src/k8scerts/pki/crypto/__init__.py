"""The parts of `cryptography` that are loaded only on first use."""

__all__: list[str] = []
