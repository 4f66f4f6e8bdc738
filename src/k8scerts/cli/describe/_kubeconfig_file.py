"""The entries of a kubeconfig, and what keeps kubectl from loading the file at all.

The fields are those of staging/src/k8s.io/client-go/tools/clientcmd/api/v1/types.go.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.cli.describe._material import Material, read_base64
from k8scerts.models._internal import dig, items_at, text_at
from k8scerts.pki import Certificate

CA, CERTIFICATE, KEY = "certificate-authority", "client-certificate", "client-key"
FILE_FIELDS = {"cluster": (CA,), "user": (CERTIFICATE, KEY), "context": ()}
HIDDEN = ("DATA+OMITTED", "REDACTED")  # what `kubectl config view` prints


def _texts(*fields: str) -> dict[str, Any]:
    return dict.fromkeys(fields, str)


def _named(kind: str, fields: Any) -> list[Any]:
    return [{"name": str, kind: fields}]


# The type of each field: a class, a mapping of more fields, or a list of one type.
_ANY_KEY = "*"
_EXTENSIONS = {"extensions": _named("extension", object)}
_CLUSTER = {
    **_texts("server", "tls-server-name", "proxy-url", CA, f"{CA}-data"),
    "insecure-skip-tls-verify": bool,
    "disable-compression": bool,
}
_USER = {
    **_texts(CERTIFICATE, f"{CERTIFICATE}-data", KEY, f"{KEY}-data", "token", "tokenFile"),
    **_texts("username", "password", "as", "as-uid"),
    "as-groups": [str],
    "as-user-extra": {_ANY_KEY: [str]},
    "auth-provider": {"name": str, "config": {_ANY_KEY: str}},
    "exec": {
        **_texts("command", "apiVersion", "installHint", "interactiveMode"),
        "args": [str],
        "env": _named("value", str),
        "provideClusterInfo": bool,
    },
}
_CONFIG = {
    **_texts("apiVersion", "kind", "current-context"),
    **_EXTENSIONS,
    "preferences": {"colors": bool} | _EXTENSIONS,
    "clusters": _named("cluster", _CLUSTER | _EXTENSIONS),
    "users": _named("user", _USER | _EXTENSIONS),
    "contexts": _named("context", _texts("cluster", "user", "namespace") | _EXTENSIONS),
}
_LISTS_BY_NAME = ("clusters", "users", "contexts", "extensions")
_TYPE_NAMES = {str: "text", bool: "true or false", list: "a list", dict: "a mapping"}


@attrs.frozen(eq=False)
class Entry:
    """A cluster, a user or a context."""

    kind: str
    name: str
    settings: Any
    embedded: Mapping[str, Material]

    def __str__(self) -> str:
        return f"the {self.kind} {quote(self.name)}"

    def text(self, field: str) -> str:
        return text_at(self.settings, field)

    def has(self, field: str) -> bool:
        """Whether a field is set, or its twin that ends in `-data`."""
        if field in ("exec", "auth-provider"):  # Even an empty mapping turns a plugin on.
            return dig(self.settings, field) is not None
        return bool(dig(self.settings, field) or self.text(f"{field}-data"))

    def chain(self, field: str) -> list[Certificate]:
        return self.embedded[field].chain if field in self.embedded else []


def entries(body: Any, kind: str) -> list[Entry]:
    found = []
    for item in items_at(body, f"{kind}s"):
        embedded = {}
        for field in FILE_FIELDS[kind]:
            text = text_at(item, kind, f"{field}-data")
            if text and text not in HIDDEN:
                wanted = "private key" if field == KEY else "certificate"
                embedded[field] = read_base64(f"{field}-data", text, wanted)
        found.append(Entry(kind, text_at(item, "name"), dig(item, kind), embedded))
    return found


def loading_problems(body: Any) -> Iterator[Problem]:
    """These count even in an entry that is not in use."""
    for field, expected in (("apiVersion", "v1"), ("kind", "Config")):
        if text_at(body, field) not in ("", expected):
            yield Problem(f"its {field} is not {expected}", f"write `{field}: {expected}`")
    yield from _shape_problems(body, _CONFIG, "")


def _shape_problems(value: Any, shape: Any, path: str) -> Iterator[Problem]:
    expected: Any = shape if isinstance(shape, type) else type(shape)
    if value is None:
        return
    if not isinstance(value, expected):
        yield Problem(f"{path} is not {_TYPE_NAMES[expected]}", "check its quotes and indentation")
    elif isinstance(shape, dict) and _ANY_KEY in shape:
        for key, item in value.items():
            yield from _shape_problems(item, shape[_ANY_KEY], f"{path}[{quote(key)}]")
    elif isinstance(shape, dict):
        for field, inner in shape.items():
            yield from _shape_problems(dig(value, field), inner, f"{path}.{field}".lstrip("."))
    elif isinstance(shape, list):
        for index, item in enumerate(value):
            yield from _shape_problems(item, shape[0], f"{path}[{index}]")
        if path.endswith(_LISTS_BY_NAME):
            for name, times in Counter(text_at(item, "name") for item in value).items():
                if times > 1:
                    yield Problem(
                        f"{path} has the name {quote(name)} twice", "rename or remove one"
                    )
