"""Writing certificates, requests and extensions."""

__all__: list[str] = []
