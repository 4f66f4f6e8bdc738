"""Programs rely on every name, argument and default in public_api.txt.

Add to it by running this module. Never take a line away, and never change a default.
"""

import argparse
import enum
import importlib
import inspect
import pkgutil
from pathlib import Path

import attrs
import pytest

import k8scerts
from k8scerts import apiserver, kubelet, pki, policy, signing, testing, workload
from k8scerts.cli._flags import make_parser

PINNED = Path(__file__).with_name("public_api.txt")
MODULES = [
    "k8scerts",
    *(
        f"k8scerts.{part.name}"
        for part in pkgutil.iter_modules(k8scerts.__path__)
        if part.name[0] != "_"
    ),
]
NOT_CONSTRUCTED = (
    *(pki.Certificate, pki.CertificateRequest, pki.KeyInfo, pki.SignatureAlgorithm),
    *(
        policy.PolicyDocument,
        testing.Server,
        testing.SimulatedPod,
        signing.AuthorityJob,
        signing.Rotation,
        signing.RotationStep,
        signing.AddCA,
        signing.RemoveCA,
        apiserver.Outcome,
        signing.SigningJob,
        signing.Order,
        kubelet.RefreshState,
        workload.PemFiles,
        workload.PeerError,
    ),
)


class Shown(str):
    """The text of a default value, which a signature then shows without quotes."""

    __repr__ = str.__str__


def shown(default):
    """Return a default as a Python expression."""
    if default is inspect.Parameter.empty:
        return default
    if inspect.isfunction(default):
        return Shown("...")
    if isinstance(default, enum.Enum):
        return Shown(repr(default.value))
    if isinstance(default, tuple):
        return Shown(repr(tuple(map(shown, default))))
    if attrs.has(type(default)) and default == type(default)():
        return Shown(f"{type(default).__name__}()")  # Its own line pins what that holds.
    return Shown(repr(default))


def signature(function):
    """Return the names, the kinds and the defaults of the parameters. Types may be refined."""
    bare = [
        parameter.replace(annotation=parameter.empty, default=shown(parameter.default))
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(bare))


def members(cls):
    if issubclass(cls, enum.Enum):
        yield from (f".{member.name} = {member.value}" for member in cls)
        return
    if issubclass(cls, Exception):
        yield f" < {', '.join(base.__name__ for base in cls.__bases__)}"
    elif not issubclass(cls, NOT_CONSTRUCTED) and not getattr(cls, "_is_protocol", False):
        yield signature(cls)
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    for name in sorted({*dir(cls), *fields} - {*dir(Exception)}):
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f".{name}{signature(value) if is_method else ''}"


def surface():
    first_seen = {}
    for module in map(importlib.import_module, reversed(MODULES)):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if (first := first_seen.setdefault(id(value), path)) != path:
                yield f"{path} is {first}"
            elif inspect.isclass(value):
                yield path
                yield from (path + member for member in members(value))
            else:
                yield path + (signature(value) if inspect.isfunction(value) else "")
    yield from flags("k8scerts", make_parser())


def flags(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from flags(f"{command} {name}", below)
        elif " " in command:
            for flag in action.option_strings:
                yield from (f"$ {command} {flag} {word}".strip() for word in action.choices or [""])


def test_nothing_public_is_lost_and_nothing_is_public_by_accident():
    pytest.importorskip("aiohttp")  # for the names of `controller`
    assert set(surface()) == set(PINNED.read_text().splitlines())


@pytest.mark.parametrize(
    ("command", "defaults"),
    [
        ("validate FILE", {"output": "text"}),
        ("inspect FILE", {"output": "text", "expiration_seconds": 600}),
        ("create bundle FILE", {"output": "yaml", "name": "roots", "signer": ""}),
    ],
)
def test_the_flags_keep_their_defaults(command, defaults):
    parsed = vars(make_parser().parse_args(command.split()))
    assert {name: parsed[name] for name in defaults} == defaults


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))
