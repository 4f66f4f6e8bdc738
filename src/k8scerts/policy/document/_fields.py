"""Reading the fields of a policy document.

A reader takes a value, its path and the `Reading`. It notes each error there, and returns a
stand-in, so that one pass finds every error.
"""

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
from k8scerts.validation._internal import label_problem, selector_errors, subdomain_problem

Read: TypeAlias = Callable[[Any, str, Reading], Any]

_DURATION = re.compile(
    "(?:(?P<days>[0-9]{1,5})d)?"
    "(?:(?P<hours>[0-9]{1,6})h)?"
    "(?:(?P<minutes>[0-9]{1,8})m)?"
    "(?:(?P<seconds>[0-9]{1,9})s)?"
)


def record(
    readers: Mapping[str, Read], required: Iterable[str], value: Any, path: str, reading: Reading
) -> dict[str, Any]:
    """Read a mapping, and return the fields that it has, by their Python names.

    A null does not count as absent, because a limit that was left empty must not vanish.

    Args:
        readers: The reader of each field, by its Python name.
        required: The Python names of the fields that must be there.
    """
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping")
        return {}
    names = {wire_name(name): name for name in readers}
    prefix = f"{path}." if path else ""
    fields = {}
    for key, item in value.items():
        if key in names:
            name = names[key]
            fields[name] = readers[name](item, prefix + key, reading)
        else:
            cause = f"there is no field {quote(key)} here"
            reading.refuse(f"{prefix}{key}", cause, suggestion(key, names), ErrorType.NOT_SUPPORTED)
    for name in required:
        if name not in fields:
            reading.refuse(prefix + wire_name(name), "it is missing", "add it", ErrorType.REQUIRED)
    return fields


def list_of(read: Read, *, may_be_empty: bool = True) -> Read:
    """Return a reader of a list, whose items `read` reads."""

    def read_list(value: Any, path: str, reading: Reading) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            fix = "write it in [brackets], or one item a line after a dash"
            reading.mismatch(path, value, "a list", fix)
            return ()
        if not value and not may_be_empty:
            reading.refuse(path, "it is empty, so no request could meet it", "list at least one")
        return tuple(read(item, f"{path}[{index}]", reading) for index, item in enumerate(value))

    return read_list


def checked_text(check: Callable[[str], Problem | None]) -> Read:
    """Return a reader of text that is not empty, and in which `check` finds no problem."""

    def read_text(value: Any, path: str, reading: Reading) -> str:
        if not isinstance(value, str):
            reading.mismatch(path, value, "a string", "write it in quotes")
            return ""
        if not value:
            reading.refuse(path, "it is empty", "fill it in, or remove it")
        elif problem := check(value):
            reading.refuse(path, problem.cause, problem.fix)
        return value

    return read_text


def record_of(readers: Mapping[str, Read], *required: str) -> Read:
    """Return a reader of a mapping with these fields."""
    return partial(record, readers, required)


def choice_problem(words: Collection[str], word: str) -> Problem | None:
    if word in words:
        return None
    return Problem(f"{quote(word)} is not known", suggestion(word, words))


def choice(known: Iterable[str]) -> Read:
    """Return a reader of one of these words."""
    return checked_text(partial(choice_problem, list(known)))


TEXT = checked_text(lambda _: None)
KEY_ALGORITHM = choice([*SIGNING_ALGORITHMS, "ED25519"])
KEY_TYPE = choice([*KeyType, *MLDSAKeyType, "Ed25519"])


def subject_readers(read: Read) -> dict[str, Read]:
    """Return a reader for each attribute of a subject. `read` reads each text in it."""
    readers = {}
    for field in attrs.fields(Name):
        if field.type is str:
            readers[field.name] = read
        elif field.name != "extra_attributes":
            readers[field.name] = list_of(read)
    return readers


def _any_text(value: Any, path: str, reading: Reading) -> str:
    """Read text that may be empty, as the value of a label may."""
    if value == "":
        return ""
    return str(TEXT(value, path, reading))


def labels(value: Any, path: str, reading: Reading) -> dict[str, str]:
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping")
        return {}
    return {str(key): _any_text(text, f"{path}.{key}", reading) for key, text in value.items()}


def _requirement(value: Any, path: str, reading: Reading) -> LabelRequirement:
    readers = {"key": TEXT, "operator": TEXT, "values": list_of(_any_text)}
    return LabelRequirement(**record(readers, ["key", "operator"], value, path, reading))


def label_selector(value: Any, path: str, reading: Reading) -> LabelSelector:
    errors_before = len(reading.errors)
    readers = {"match_labels": labels, "match_expressions": list_of(_requirement)}
    selector = LabelSelector(**record(readers, (), value, path, reading))
    if len(reading.errors) == errors_before:
        reading.errors += selector_errors(selector, path)
    return selector


def bits(value: Any, path: str, reading: Reading) -> int:
    if type(value) is not int:
        reading.mismatch(path, value, "a number of bits", "write only digits")
        return 0
    if value < 1:
        reading.refuse(path, f"{value} is not a size", "write a number of bits, such as 2048")
    return value


def duration(value: Any, path: str, reading: Reading) -> timedelta:
    length = timedelta()
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        amounts = {unit: int(digits) for unit, digits in match.groupdict(default="0").items()}
        length = timedelta(**amounts)
    if not length:
        fix = 'write it with the units d, h, m and s, like "90d" or "1h30m"'
        reading.refuse(path, f"{quote(value)} is not a duration above zero", fix)
    return length


def pattern(kind: Kind, variables: Collection[str], *, is_given: bool = False) -> Read:
    """Return a reader of a pattern that may use these variables.

    Args:
        is_given: It is a name that a pod is given, so it may have no wildcard.
    """

    def check(value: str) -> Problem | None:
        for name in VARIABLE.findall(value):
            if name not in variables:
                variable = quote("{" + name + "}")
                fix = suggestion(name, variables) if variables else "write a name or a wildcard"
                return Problem(f"there is no variable {variable} here", fix)
        if re.search("[{}]", VARIABLE.sub("", value)):
            cause = f"{quote(value)} has a stray brace"
            return Problem(cause, 'write a variable like "{namespace}"')
        if is_given and "*" in value:
            cause = "a pod is given its names, so a wildcard has no meaning"
            return Problem(cause, "use a variable")
        try:
            return why_no_match(kind, value, variables)
        except ArgumentError as error:
            return Problem(str(error), "correct the pattern")

    return checked_text(check)


def network_problem(value: str) -> Problem | None:
    try:
        network = ip_network(value)
    except ValueError:
        fix = 'write it like "10.0.0.0/8", with no host bits'
        return Problem(f"{quote(value)} is not a network", fix)
    if as_ipv4(network) != network:
        return Problem(f"{network} can match no address", f"write {as_ipv4(network)}")
    return None


def identity_problem(value: str, part: Part = IDENTITY) -> Problem | None:
    if re.search("[{}]", value):
        cause = f"{quote(value)} has a variable, so it names nobody"
        return Problem(cause, "write a name or a wildcard")
    try:
        check_syntax(part, value)
    except ArgumentError as error:
        return Problem(str(error), "correct the pattern")
    return None


def node_problem(value: str) -> Problem | None:
    return identity_problem(value, NODE) or subdomain_problem(value.replace("*", "a"))


def service_account_problem(value: str) -> Problem | None:
    namespace, _, name = value.replace("*", "a").partition("/")
    if "**" in value or label_problem(namespace) or subdomain_problem(name):
        return Problem(
            f"{quote(value)} names no service account",
            'write "namespace/name", where either may have a *',
        )
    return None
