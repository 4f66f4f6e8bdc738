"""A real Vault in its development mode, on a free loopback port."""

import os
import secrets
import subprocess
from contextlib import contextmanager

from tests.support.programs import free_ports


class Vault:
    """Its commands run in `folder`."""

    def __init__(self, url, token, unseal_key, folder):
        self.url, self.token, self.unseal_key, self.folder = url, token, unseal_key, folder

    def shell(self, script):
        """Run commands with the root token, and return their output."""
        env = os.environ | {"VAULT_ADDR": self.url, "VAULT_TOKEN": self.token}
        options = {"cwd": self.folder, "env": env, "text": True, "timeout": 120}
        done = subprocess.run(["sh", "-ec", script], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout


@contextmanager
def running_vault(run, folder):
    (port,), token = free_ports(1), secrets.token_hex(16)
    flags = f"-dev-listen-address=127.0.0.1:{port}", f"-dev-root-token-id={token}"
    with run(["vault", "server", "-dev", "-dev-no-store-token", *flags]) as program:
        unseal_key = program.logs(r"Unseal Key: (\S+)\s+Root Token")[1]
        yield Vault(f"http://127.0.0.1:{port}", token, unseal_key, folder)
