import time


def eventually(check):
    """The bound only keeps a broken test from hanging."""
    for _ in range(3000):
        if result := check():
            return result
        time.sleep(0.02)
    raise AssertionError("it never happened")
