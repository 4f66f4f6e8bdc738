"""Finding the cluster and the user to log in with: in kubeconfig files, or else in the pod.

Upstream: `ClientConfigLoadingRules.Load` in staging/src/k8s.io/client-go/tools/clientcmd/loader.go
(Kubernetes), for the merge and the relative paths. `InClusterConfig` in rest/config.go, for a pod.
"""

import os
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from k8scerts._common.text import quote, utf8
from k8scerts._documents import UnreadableError, documents
from k8scerts._frozen import thaw
from k8scerts._kubeconfig import (
    CA,
    FILE_FIELDS,
    Entry,
    entries,
    loading_problems,
    setting_problems,
)
from k8scerts.controller._errors import LoginError
from k8scerts.models._internal import text_at
from k8scerts.pki._internal import pem

Kubeconfig: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None

POD_FOLDER = Path("/var/run/secrets/kubernetes.io/serviceaccount")


class Source(NamedTuple):
    """One kubeconfig, and the file that it came from, if any."""

    body: Any
    file: Path | None = None


class Chosen(NamedTuple):
    """An entry that is in use, and the file that it came from, if any."""

    entry: Entry
    file: Path | None = None

    def path(self, text: str) -> Path:
        """Return a path that the entry names. It is relative to the entry's own file."""
        return self.file.parent / text if self.file else Path(text)

    def content(self, field: str) -> bytes:
        """Return what is embedded for a field, or what is in the file that it names."""
        if name := self.entry.text(field):
            return self.read(field, name)
        return pem.unbase64(utf8(self.entry.text(f"{field}-data"))) or b""

    def read(self, field: str, name: str) -> bytes:
        try:
            return self.path(name).read_bytes()
        except (OSError, ValueError) as error:
            # `quote` hides the name if it is really a key, in the wrong field.
            cause = getattr(error, "strerror", None) or "it is no path"
            raise self.fault(f"its {field}, {quote(name)}, cannot be read: {cause}") from None

    def fault(self, cause: str) -> LoginError:
        return LoginError(f"{self.entry}: {cause}")


class Settings:
    """The cluster and the user of the context that is current at the start.

    `read` finds the same two again later. So it sees a new token, and does not follow
    `kubectl config use-context` to another cluster.
    """

    def __init__(self, kubeconfig: Kubeconfig) -> None:
        self._given: list[Source] = []
        self._files: list[Path] = []
        names = os.getenv("KUBECONFIG", "")
        if isinstance(kubeconfig, Mapping):
            self._given = [_checked(Source(thaw(kubeconfig)))]
        elif kubeconfig:
            self._files = [file.expanduser().absolute() for file in _split(os.fspath(kubeconfig))]
        elif names:
            self._files = [file.absolute() for file in _split(names)]
        else:
            self._files = [Path(os.path.expanduser("~/.kube/config"))]  # noqa: PTH111  # no raise

        sources = self._sources()
        name = next(filter(None, (text_at(body, "current-context") for body, _ in sources)), "")
        # If a kubeconfig was asked for, then to act as the pod might be to act on another cluster.
        may_be_the_pods = kubeconfig is None and not names
        if not name and may_be_the_pods and (pods := _kubeconfig_of_the_pod()):
            self._given, self._files, name = [pods], [], "pod"
        elif not name:
            raise LoginError(self._why_no_context(sources))
        self._context = _find(self._sources(), "context", name).entry
        self._origins: tuple[Path | None, Path | None] | None = None

    def read(self) -> tuple[Chosen, Chosen]:
        """Return the cluster and the user, as the files have them now."""
        sources = self._sources()
        cluster = _find(sources, "cluster", self._context.text("cluster"))
        # A user is not needed for a plain http:// server, such as `kubectl proxy`.
        user = _find(sources, "user", self._context.text("user"), is_needed=False)
        # While a file is being replaced, a later one may have another user of the same name.
        self._origins = self._origins or (cluster.file, user.file)
        if self._origins != (cluster.file, user.file):
            raise LoginError("the cluster or the user is no longer in the same file; restart")
        for chosen in (cluster, user):
            for problem in setting_problems(chosen.entry):
                raise chosen.fault(str(problem))
        return cluster, user

    def _sources(self) -> list[Source]:
        return [*self._given, *filter(None, map(read_file, self._files))]

    def _why_no_context(self, sources: list[Source]) -> str:
        if sources:
            return "the kubeconfig has no current-context; run `kubectl config use-context`"
        files = " or ".join(quote(str(file)) for file in self._files)
        return f"there is no kubeconfig at {files or 'all'}; name one in KUBECONFIG"


def read_file(file: Path) -> Source | None:
    """Return the kubeconfig in a file, or None if there is no such file."""
    try:
        first = next(documents(BytesIO(file.read_bytes())), None)  # kubectl reads no other.
        if isinstance(first, UnreadableError):
            raise first
    except FileNotFoundError:
        return None
    except OSError as error:
        raise LoginError(f"{quote(str(file))} cannot be read: {error.strerror}") from None
    except UnreadableError as error:  # Its cause might quote a token.
        line, _ = error.position
        raise LoginError(f"{quote(str(file))} is not YAML or JSON, at line {line}") from None
    return _checked(Source(first.value if first else None, file))


def _split(names: str) -> list[Path]:
    return [Path(name) for name in names.split(os.pathsep) if name]


def _checked(source: Source) -> Source:
    for fault in _loading_faults(source.body):
        raise LoginError(f"in {quote(str(source.file or 'the kubeconfig'))}, {fault}")
    return source


def _loading_faults(body: Any) -> Iterator[str]:
    if not isinstance(body, Mapping | None):
        yield "the top level is not a mapping"
    yield from map(str, loading_problems(body))
    for kind, fields in FILE_FIELDS.items():
        for entry in entries(body, kind):
            for field in fields:
                if pem.unbase64(utf8(entry.text(f"{field}-data"))) is None:
                    yield f"the {field}-data of {entry} is not base64"


def _find(sources: list[Source], kind: str, name: str, *, is_needed: bool = True) -> Chosen:
    """Return the entry of this name in the first file that has one. Entries are not merged."""
    for body, file in sources:
        for entry in entries(body, kind):
            if entry.name == name:
                return Chosen(entry, file)
    if is_needed:
        raise LoginError(f"the kubeconfig has no {kind} {quote(name)}")
    return Chosen(Entry(kind, name, None))


def _kubeconfig_of_the_pod() -> Source | None:
    host, port = os.getenv("KUBERNETES_SERVICE_HOST"), os.getenv("KUBERNETES_SERVICE_PORT")
    if not host or not port:
        return None
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    settings = {
        "cluster": {"server": server, CA: str(POD_FOLDER / "ca.crt")},
        "user": {"tokenFile": str(POD_FOLDER / "token")},
        "context": {"cluster": "pod", "user": "pod"},
    }
    return Source({f"{kind}s": [{"name": "pod", kind: settings[kind]}] for kind in settings})
