"""Helpers that know nothing of Kubernetes or of certificates."""
