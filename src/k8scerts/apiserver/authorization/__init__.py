"""Who may do what: access reviews, RBAC, the node authorizer and roles."""

__all__: list[str] = []
