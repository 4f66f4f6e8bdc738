"""The encodings inside certificates and requests, each with Go's verdicts."""

__all__: list[str] = []
