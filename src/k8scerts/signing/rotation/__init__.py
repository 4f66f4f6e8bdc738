"""Replacing a CA with no moment at which one pod distrusts another."""

__all__: list[str] = []
