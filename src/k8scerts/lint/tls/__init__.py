"""Warnings about anchors, PEM text and handshakes."""

__all__: list[str] = []
