"""Whether certificates link up, and what their CAs rule out."""

__all__: list[str] = []
