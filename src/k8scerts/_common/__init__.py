"""Helpers that know nothing of Kubernetes or of certificates."""

__all__: list[str] = []
