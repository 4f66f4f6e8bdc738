"""The verbs of the API, with authorization and admission."""

__all__: list[str] = []
