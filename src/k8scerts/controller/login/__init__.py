"""Logging in as kubectl does. tests/real/test_logins.py holds this to a real kubectl."""

__all__: list[str] = []
