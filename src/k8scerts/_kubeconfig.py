"""The entries of a kubeconfig, and what kubectl refuses in them. `inspect` and the login share it.

Upstream: `Config` in staging/src/k8s.io/client-go/tools/clientcmd/api/v1/types.go (Kubernetes), for
the fields. `Convert_Slice_v1_NamedCluster_To_Map_string_To_Pointer_api_Cluster` in conversion.go
beside it, for a name that comes twice. `validateClusterInfo` and `validateAuthInfo` in
tools/clientcmd/validation.go, for the fields that exclude or need each other.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.models._internal import dig, items_at, text_at

CA = "certificate-authority"
CERTIFICATE = "client-certificate"
KEY = "client-key"
# The fields that name a file, by kind of entry. Each has a twin, ending in `-data`, that embeds it.
FILE_FIELDS = {"cluster": (CA,), "user": (CERTIFICATE, KEY), "context": ()}
PLUGINS = ("exec", "auth-provider")
# HTTP allows a tab in a header, and no other control character (RFC 9110, section 5.5).
NOT_IN_A_HEADER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")

_EXCLUSIVE = (
    (CA, "insecure-skip-tls-verify"),
    ("token", "username"),
    ("token", "password"),
    PLUGINS,
)
_NEEDS = {"as-groups": "as", "as-uid": "as", "as-user-extra": "as"}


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


@attrs.frozen
class Entry:
    """A cluster, a user or a context.

    Attributes:
        kind: "cluster", "user" or "context".
        settings: Its fields, as the file has them. They may be of any type.
    """

    kind: str
    name: str
    settings: Any = attrs.field(repr=False)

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


def entries(body: Any, kind: str) -> list[Entry]:
    """Return the clusters, the users or the contexts of a kubeconfig."""
    items = items_at(body, f"{kind}s")
    return [Entry(kind, text_at(item, "name"), dig(item, kind)) for item in items]


def setting_problems(entry: Entry) -> Iterator[Problem]:
    """Yield the fields that exclude each other, and each field that lacks another.

    kubectl looks for these only in the entries that are in use.
    """
    conflicts = [
        (first, second) for first, second in _EXCLUSIVE if entry.has(first) and entry.has(second)
    ]
    for field in FILE_FIELDS[entry.kind]:
        if entry.text(field) and entry.text(f"{field}-data"):
            conflicts.append((field, f"{field}-data"))
    for first, second in conflicts:
        cause = f"it has both {first} and {second}, which kubectl refuses"
        yield Problem(cause, "remove one of them")
    for field, needed in _NEEDS.items():
        if entry.has(field) and not entry.has(needed):
            yield Problem(f"it has {field} without {needed}", f"add {needed}, or remove it")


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
