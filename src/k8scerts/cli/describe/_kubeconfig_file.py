"""The entries of a kubeconfig, and what keeps kubectl from loading the file at all.

Upstream: `Config` in staging/src/k8s.io/client-go/tools/clientcmd/api/v1/types.go (Kubernetes), for
the fields. `Convert_Slice_v1_NamedCluster_To_Map_string_To_Pointer_api_Cluster` in conversion.go
beside it, for a name that comes twice.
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

CA = "certificate-authority"
CERTIFICATE = "client-certificate"
KEY = "client-key"
# The fields that name a file, by kind of entry. Each has a twin, ending in `-data`, that embeds it.
FILE_FIELDS = {"cluster": (CA,), "user": (CERTIFICATE, KEY), "context": ()}
PLUGINS = ("exec", "auth-provider")
HIDDEN = ("DATA+OMITTED", "REDACTED")  # what `kubectl config view` prints


def _texts(*fields: str) -> dict[str, Any]:
    """Return the shape of a mapping in which these fields are text."""
    return dict.fromkeys(fields, str)


def _named(field: str, shape: Any) -> list[Any]:
    """Return the shape of a list in which each item has a name and one more field."""
    return [{"name": str, field: shape}]


# A shape says which type a value must have. It is a class, a mapping from fields to their shapes,
# or a list that holds the shape of every item. A field that has no shape here is not checked.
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
# kubectl turns these lists into maps by name, so each name may come only once.
_LISTS_BY_NAME = ("clusters", "users", "contexts", "extensions")
_TYPE_NAMES = {str: "text", bool: "true or false", list: "a list", dict: "a mapping"}


@attrs.frozen(eq=False)
class Entry:
    """A cluster, a user or a context.

    Attributes:
        kind: "cluster", "user" or "context".
        settings: Its fields, as the file has them. They may be of any type.
        embedded: What its `-data` fields hold, by their names without that ending.
    """

    kind: str
    name: str
    settings: Any
    embedded: Mapping[str, Material]

    def __str__(self) -> str:
        return f"the {self.kind} {quote(self.name)}"

    def text(self, field: str) -> str:
        """Return the value of a field, or "" if it is missing or is not text."""
        return text_at(self.settings, field)

    def has(self, field: str) -> bool:
        """Return whether a field is set, or its twin that ends in `-data`."""
        value = dig(self.settings, field)
        if field in PLUGINS:  # Even an empty mapping turns a plugin on.
            return value is not None
        return bool(value or self.text(f"{field}-data"))

    def chain(self, field: str) -> list[Certificate]:
        """Return the certificates that are embedded for a field."""
        return self.embedded[field].chain if field in self.embedded else []


def entries(body: Any, kind: str) -> list[Entry]:
    """Return the clusters, the users or the contexts of a kubeconfig."""
    found = []
    for item in items_at(body, f"{kind}s"):
        settings = dig(item, kind)
        found.append(Entry(kind, text_at(item, "name"), settings, _embedded(settings, kind)))
    return found


def _embedded(settings: Any, kind: str) -> dict[str, Material]:
    embedded = {}
    for field in FILE_FIELDS[kind]:
        text = text_at(settings, f"{field}-data")
        if text and text not in HIDDEN:
            wanted = "private key" if field == KEY else "certificate"
            embedded[field] = read_base64(f"{field}-data", text, wanted)
    return embedded


def loading_problems(body: Any) -> Iterator[Problem]:
    """Yield what keeps kubectl from loading the file. It counts even in an entry not in use."""
    for field, expected in (("apiVersion", "v1"), ("kind", "Config")):
        if text_at(body, field) not in ("", expected):
            yield Problem(f"its {field} is not {expected}", f"write `{field}: {expected}`")
    for field, shape in _CONFIG.items():
        yield from _shape_problems(dig(body, field), shape, field)


def _shape_problems(value: Any, shape: Any, path: str) -> Iterator[Problem]:
    """Yield each place where a value does not have its shape. Null fits any shape."""
    if value is None:
        return
    expected: Any = shape if isinstance(shape, type) else type(shape)
    if not isinstance(value, expected):
        yield Problem(f"{path} is not {_TYPE_NAMES[expected]}", "check its quotes and indentation")
    elif isinstance(shape, dict) and _ANY_KEY in shape:
        for key, item in value.items():
            yield from _shape_problems(item, shape[_ANY_KEY], f"{path}[{quote(key)}]")
    elif isinstance(shape, dict):
        for field, field_shape in shape.items():
            yield from _shape_problems(dig(value, field), field_shape, f"{path}.{field}")
    elif isinstance(shape, list):
        (item_shape,) = shape
        for index, item in enumerate(value):
            yield from _shape_problems(item, item_shape, f"{path}[{index}]")
        if path.endswith(_LISTS_BY_NAME):
            yield from _repeated_name_problems(value, path)


def _repeated_name_problems(items: list[Any], path: str) -> Iterator[Problem]:
    names = Counter(text_at(item, "name") for item in items)
    for name, times in names.items():
        if times > 1:
            yield Problem(f"{path} has the name {quote(name)} twice", "rename or remove one")
