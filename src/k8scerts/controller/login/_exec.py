"""Asking the program that a kubeconfig names under `exec` for credentials.

Upstream: `Authenticator` in staging/src/k8s.io/client-go/plugin/pkg/client/auth/exec/exec.go
(Kubernetes).
"""

import base64
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from k8scerts._common.text import listing, printable, quote, utf8
from k8scerts._common.time import parse_time
from k8scerts._kubeconfig import CA
from k8scerts.controller._calls import call
from k8scerts.controller.login._credentials import Credentials
from k8scerts.controller.login._settings import Chosen
from k8scerts.models._internal import dig, items_at, text_at

_V1, _V1BETA1 = "client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1"
_MODES = ("Never", "IfAvailable", "Always")
_EXTENSION = "client.authentication.k8s.io/exec"
_SHARED_SETTINGS = (
    "server",
    "tls-server-name",
    "insecure-skip-tls-verify",
    "proxy-url",
    "disable-compression",
)


class Exec:
    """The plugin of a user. Its settings are checked here, but it is not run yet."""

    def __init__(self, cluster: Chosen, user: Chosen) -> None:
        self._user, settings = user, dig(user.entry.settings, "exec")
        self._settings = settings
        self._version, self._command = text_at(settings, "apiVersion"), text_at(settings, "command")
        usual_mode = "IfAvailable" if self._version == _V1BETA1 else ""
        self._mode = text_at(settings, "interactiveMode") or usual_mode
        if not self._command:
            raise user.fault("its exec has no command")
        if self._version not in (_V1, _V1BETA1):
            raise user.fault(f"the apiVersion of its exec must be {_V1} or {_V1BETA1}")
        if self._mode not in _MODES:
            raise user.fault(f"the interactiveMode of its exec must be one of {listing(_MODES)}")
        if not all(text_at(variable, "name") for variable in items_at(settings, "env")):
            raise user.fault("a variable in the env of its exec has no name")
        self._cluster = _cluster_info(cluster) if dig(settings, "provideClusterInfo") else None

    async def fetch(self) -> Credentials:
        """Run the plugin. What it prints to standard error goes to ours."""
        is_interactive = self._mode != "Never" and bool(sys.stdin) and sys.stdin.isatty()
        if self._mode == "Always" and not is_interactive:
            raise self._fault("needs a terminal, and there is none")
        process = self._start(is_interactive)
        try:
            what = f"the login plugin {quote(self._command)}"
            # Someone at a terminal may have to find their password.
            output, _ = await call(what, process.communicate, deadlines=10 if is_interactive else 1)
        except BaseException:
            _kill(process, with_its_children=not is_interactive)
            raise
        if process.returncode:
            raise self._fault(f"failed with the exit code {process.returncode}")
        return self._read(output)

    def _start(self, is_interactive: bool) -> subprocess.Popen[bytes]:
        spec: dict[str, Any] = {"interactive": is_interactive}
        if self._cluster:
            spec["cluster"] = self._cluster
        question = {"apiVersion": self._version, "kind": "ExecCredential", "spec": spec}
        env = dict(os.environ)
        for variable in items_at(self._settings, "env"):
            env[text_at(variable, "name")] = text_at(variable, "value")
        env["KUBERNETES_EXEC_INFO"] = json.dumps(question)

        # A bare name is looked up on PATH, and any other is relative to the kubeconfig.
        program = self._command
        if os.sep in program:
            program = str(self._user.path(program).absolute())
        try:
            return subprocess.Popen(
                [program, *(argument or "" for argument in items_at(self._settings, "args"))],
                env=env,
                stdin=None if is_interactive else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                start_new_session=not is_interactive,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            hint = printable(text_at(self._settings, "installHint"))
            raise self._fault(f"cannot be run: {cause}; {hint}".removesuffix("; ")) from None

    def _read(self, output: bytes) -> Credentials:
        try:
            answer = json.loads(output)
        except ValueError:
            raise self._fault("printed something other than JSON") from None
        if text_at(answer, "apiVersion") != self._version:
            raise self._fault(f"did not answer with the apiVersion {self._version}")
        if text_at(answer, "kind") != "ExecCredential":
            raise self._fault("did not answer with an ExecCredential")

        token, chain, key, end = (
            text_at(answer, "status", field)
            for field in ("token", "clientCertificateData", "clientKeyData", "expirationTimestamp")
        )
        if bool(chain) != bool(key) or not (token or chain):
            raise self._fault("must give a token, or a certificate with its key")
        expiry = parse_time(end)
        if end and not expiry:
            raise self._fault("gave an expirationTimestamp that is not a time")
        return Credentials(
            authorization=token and f"Bearer {token}",
            chain=utf8(chain),
            key=utf8(key),
            expires_at=expiry.timestamp() if expiry else None,
        )

    def _fault(self, cause: str) -> Exception:
        return self._user.fault(f"its plugin {quote(self._command)} {cause}")


def _cluster_info(cluster: Chosen) -> dict[str, Any]:
    """Return what a plugin is told of the cluster if it has `provideClusterInfo`."""
    settings = cluster.entry.settings
    info = {field: settings[field] for field in _SHARED_SETTINGS if settings.get(field)}
    if anchors := cluster.content(CA):
        info[f"{CA}-data"] = base64.b64encode(anchors).decode()
    info["config"] = None
    for extension in items_at(settings, "extensions"):
        if text_at(extension, "name") == _EXTENSION:
            info["config"] = dig(extension, "extension")
    return info


def _kill(process: subprocess.Popen[bytes], *, with_its_children: bool) -> None:
    with suppress(OSError):
        if with_its_children and os.name == "posix":
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
