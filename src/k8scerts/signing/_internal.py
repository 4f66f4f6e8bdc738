"""What `signing` lends to the other packages. None of it is public."""

from k8scerts.signing._authority import authority_job
