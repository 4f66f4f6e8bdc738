"""The storage of the test cluster, in place of etcd."""

__all__: list[str] = []
