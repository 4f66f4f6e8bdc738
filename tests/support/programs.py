"""Other programs: whether one is installed, and running one with its output in a file."""

import os
import random
import re
import shutil
import socket
import subprocess
import urllib.error
import urllib.request
from contextlib import suppress

from tests.support.waiting import eventually


def need(program):
    """Skip the test if the program is not on PATH, or fail it where all should be installed."""
    if not shutil.which(program):
        import pytest  # The tools use this file without it.

        stop = pytest.fail if os.getenv("REQUIRE_PROGRAMS") else pytest.skip
        stop(f"{program} is not on PATH")


def free_ports(count):
    """Return loopback ports that are free now.

    They are below those that the system gives to outgoing connections. One of those might be taken
    before a server starts, or while it restarts.
    """
    ports = []
    for port in random.SystemRandom().sample(range(10_000, 32_000), 1000):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise AssertionError("no port is free")


def get(url):
    """Return the status and the text of a plain HTTP answer."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


class Program:
    """A running program. At the end of a `with` block, it is killed."""

    def __init__(self, command, log_file, **options):
        self.log_file = log_file
        with log_file.open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def logs(self, pattern):
        """Wait for it."""
        eventually(lambda: re.search(pattern, self.log) or self.process.poll() is not None)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found

    def get(self, path):
        """Ask a controller for one of its probes, or for its metrics."""
        return get(self.logs(r"health are at (\S+)\n")[1] + path)

    def is_ready(self):
        return self.get("/readyz")[0] == 200
