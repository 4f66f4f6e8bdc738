"""Warnings about certificate volumes, and the pods that have them."""

__all__: list[str] = []
