"""Which manifests concern us, and what they show when taken together."""

__all__: list[str] = []
