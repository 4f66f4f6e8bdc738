"""What etcd would hold."""

__all__: list[str] = []
