"""What `cli` lends to `python -m k8scerts`. None of it is public."""

from k8scerts.cli._main import program
