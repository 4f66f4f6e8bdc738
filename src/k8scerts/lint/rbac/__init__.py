"""Warnings about roles and bindings."""

__all__: list[str] = []
