"""The HTTPS server in front of a cluster. It needs only the standard library."""

__all__: list[str] = []
