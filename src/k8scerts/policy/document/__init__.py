"""Policy documents, in the format `k8scerts/v1`."""

__all__: list[str] = []
