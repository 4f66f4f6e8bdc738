"""The simulated kubelet."""

__all__: list[str] = []
