"""What the server accepts, but will not do what its author wants."""

from k8scerts.lint._check import check, check_create, check_projected_volume, check_update
from k8scerts.lint._findings import Code, Finding

__all__ = ["Code", "Finding", "check", "check_create", "check_projected_volume", "check_update"]
