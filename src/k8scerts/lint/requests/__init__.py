"""Warnings about a request, and about the chain that it got."""

__all__: list[str] = []
