import time


def eventually(check, seconds=120):
    """Return the first true result. The bound only keeps a broken test from hanging."""
    started = time.perf_counter()
    while not (result := check()):
        waited = time.perf_counter() - started
        assert waited < seconds, "it never happened"
        time.sleep(min(0.02 + waited / 20, 0.5))
    return result
