"""The HTTPS in front of a cluster, from the standard library."""

__all__: list[str] = []
