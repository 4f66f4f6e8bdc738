"""Reading the fields of a policy document. Each reader notes its faults and goes on."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import timedelta
from functools import partial
from ipaddress import ip_network
from typing import Any, TypeAlias

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote, suggestion
from k8scerts.errors import ArgumentError, ErrorType
from k8scerts.models import KeyType, LabelRequirement, LabelSelector, MLDSAKeyType
from k8scerts.models._internal import Reading, is_mapping, wire_name
from k8scerts.pki import Name
from k8scerts.policy._allow_list import SIGNING_ALGORITHMS
from k8scerts.policy._labels import VARIABLE, Part, check_syntax
from k8scerts.policy._networks import as_ipv4
from k8scerts.policy._patterns import Kind, why_no_match
from k8scerts.policy.document._requesters import IDENTITY, NODE
from k8scerts.validation._internal import label_fault, selector_errors, subdomain_fault

Read: TypeAlias = Callable[[Any, str, Reading], Any]

_DURATION = re.compile(
    r"(?=.)(?:([0-9]{1,5})d)?(?:([0-9]{1,6})h)?(?:([0-9]{1,8})m)?(?:([0-9]{1,9})s)?"
)


def record(
    readers: Mapping[str, Read], required: Iterable[str], value: Any, path: str, reading: Reading
) -> dict[str, Any]:
    """The fields that are there, by their Python names. Null is not taken for absent."""
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping")
        return {}
    names, prefix = {wire_name(name): name for name in readers}, path and path + "."
    fields = {}
    for key, item in value.items():
        if key in names:
            fields[names[key]] = readers[names[key]](item, prefix + key, reading)
        else:
            cause = f"there is no field {quote(key)} here"
            reading.refuse(f"{prefix}{key}", cause, suggestion(key, names), ErrorType.NOT_SUPPORTED)
    for name in required:
        if name not in fields:
            reading.refuse(prefix + wire_name(name), "it is missing", "add it", ErrorType.REQUIRED)
    return fields


def list_of(read: Read, *, may_be_empty: bool = True) -> Read:
    def read_list(value: Any, path: str, reading: Reading) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            reading.mismatch(
                path, value, "a list", "write it in [brackets], or one item a line after a dash"
            )
            return ()
        if not value and not may_be_empty:
            reading.refuse(path, "it is empty, so no request could meet it", "list at least one")
        return tuple(read(item, f"{path}[{index}]", reading) for index, item in enumerate(value))

    return read_list


def checked_text(check: Callable[[str], Problem | None]) -> Read:
    """A reader of text that is not empty, and in which `check` finds no fault."""

    def read_text(value: Any, path: str, reading: Reading) -> str:
        if not isinstance(value, str):
            reading.mismatch(path, value, "a string", "write it in quotes")
            return ""
        if fault := check(value) if value else Problem("it is empty", "fill it in, or remove it"):
            reading.refuse(path, fault.cause, fault.fix)
        return value

    return read_text


def record_of(readers: Mapping[str, Read], *required: str) -> Read:
    return partial(record, readers, required)


def choice_fault(words: Collection[str], word: str) -> Problem | None:
    if word in words:
        return None
    return Problem(f"{quote(word)} is not known", suggestion(word, words))


def choice(known: Iterable[str]) -> Read:
    return checked_text(partial(choice_fault, list(known)))


TEXT = checked_text(lambda _: None)
KEY_ALGORITHM = choice([*SIGNING_ALGORITHMS, "ED25519"])
KEY_TYPE = choice([*KeyType, *MLDSAKeyType, "Ed25519"])


def subject_readers(read: Read) -> dict[str, Read]:
    return {
        name: read if field.type is str else list_of(read)
        for name, field in attrs.fields_dict(Name).items()
        if name != "extra_attributes"
    }


def _any_text(value: Any, path: str, reading: Reading) -> str:
    return value if value == "" else str(TEXT(value, path, reading))


def labels(value: Any, path: str, reading: Reading) -> dict[str, str]:
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping")
        return {}
    return {str(key): _any_text(text, f"{path}.{key}", reading) for key, text in value.items()}


def _requirement(value: Any, path: str, reading: Reading) -> LabelRequirement:
    readers = {"key": TEXT, "operator": TEXT, "values": list_of(_any_text)}
    return LabelRequirement(**record(readers, ["key", "operator"], value, path, reading))


def label_selector(value: Any, path: str, reading: Reading) -> LabelSelector:
    faults = len(reading.errors)
    readers = {"match_labels": labels, "match_expressions": list_of(_requirement)}
    selector = LabelSelector(**record(readers, (), value, path, reading))
    if len(reading.errors) == faults:
        reading.errors += selector_errors(selector, path)
    return selector


def bits(value: Any, path: str, reading: Reading) -> int:
    if type(value) is not int:
        reading.mismatch(path, value, "a number of bits", "write only digits")
    elif value < 1:
        reading.refuse(path, f"{value} is not a size", "write a number of bits, such as 2048")
    return value if type(value) is int else 0


def duration(value: Any, path: str, reading: Reading) -> timedelta:
    match = _DURATION.fullmatch(value) if isinstance(value, str) else None
    days, hours, minutes, seconds = map(int, match.groups("0") if match else "0000")
    if not (result := timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)):
        fix = 'write it with the units d, h, m and s, like "90d" or "1h30m"'
        reading.refuse(path, f"{quote(value)} is not a duration above zero", fix)
    return result


def pattern(kind: Kind, variables: Collection[str], *, is_given: bool = False) -> Read:
    """With `is_given`, it is a name that goes into a certificate, so it has no wildcard."""

    def check(value: str) -> Problem | None:
        for name in VARIABLE.findall(value):
            if name not in variables:
                variable = quote("{" + name + "}")
                fix = suggestion(name, variables) if variables else "write a name or a wildcard"
                return Problem(f"there is no variable {variable} here", fix)
        if re.search("[{}]", VARIABLE.sub("", value)):
            return Problem(
                f"{quote(value)} has a stray brace", 'write a variable like "{namespace}"'
            )
        if is_given and "*" in value:
            return Problem(
                "a pod is given its names, so a wildcard has no meaning", "use a variable"
            )
        try:
            return why_no_match(kind, value, variables)
        except ArgumentError as error:
            return Problem(str(error), "correct the pattern")

    return checked_text(check)


def network_fault(value: str) -> Problem | None:
    try:
        network = ip_network(value)
    except ValueError:
        return Problem(
            f"{quote(value)} is not a network", 'write it like "10.0.0.0/8", with no host bits'
        )
    if as_ipv4(network) != network:
        return Problem(f"{network} can match no address", f"write {as_ipv4(network)}")
    return None


def identity_fault(value: str, part: Part = IDENTITY) -> Problem | None:
    if re.search("[{}]", value):
        return Problem(
            f"{quote(value)} has a variable, so it names nobody", "write a name or a wildcard"
        )
    try:
        check_syntax(part, value)
    except ArgumentError as error:
        return Problem(str(error), "correct the pattern")
    return None


def node_fault(value: str) -> Problem | None:
    return identity_fault(value, NODE) or subdomain_fault(value.replace("*", "a"))


def service_account_fault(value: str) -> Problem | None:
    namespace, _, name = value.replace("*", "a").partition("/")
    if "**" in value or label_fault(namespace) or subdomain_fault(name):
        return Problem(
            f"{quote(value)} names no service account",
            'write "namespace/name", where either may have a *',
        )
    return None
