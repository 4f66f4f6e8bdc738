"""Marks for tests. They are apart, because the tools use this folder without pytest."""

import pytest

# For tests whose CAs have only the extensions that the test is about.
BARE_CAS = pytest.mark.filterwarnings("ignore:.*so strict TLS clients")
