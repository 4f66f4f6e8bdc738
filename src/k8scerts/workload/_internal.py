"""What `workload` lends to the other packages. None of it is public."""

from k8scerts.workload._key_file import load_credentials
