"""What `requesting` lends to the other packages. None of it is public."""

from k8scerts.requesting._spiffe import read_pattern
