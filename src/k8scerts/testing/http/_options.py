"""The options of a request, from its query or from the body of a DELETE.

Upstream: `ValidateListOptions` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/internalversion/validation/validation.go (Kubernetes).
`ValidateDeleteOptions`, `ValidatePatchOptions` and `ValidateFieldManager` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/validation/validation.go (Kubernetes).
`Convert_Slice_string_To_bool` in staging/src/k8s.io/apimachinery/pkg/runtime/conversion.go
(Kubernetes).
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from k8scerts._common.text import quote, size
from k8scerts.errors import BadRequestError, FieldError, InvalidError
from k8scerts.models._internal import dig, text_at
from k8scerts.testing.http._messages import HttpRequest
from k8scerts.validation._internal import forbidden, invalid, not_supported, too_long

_LONGEST_MANAGER = 128
_MATCH = "resourceVersionMatch"


def _first(name: str, values: Sequence[str]) -> str:
    return values[0]


def _every(name: str, values: Sequence[str]) -> Sequence[str]:
    return values


def _flag(name: str, values: Sequence[str]) -> bool:
    """Return a boolean as the server reads it: all but "0" and "false" is true, even ""."""
    return values[0].lower() not in ("0", "false")


def _number(name: str, values: Sequence[str]) -> int:
    if not re.fullmatch("[-+]?[0-9]{1,18}", values[0]):
        raise BadRequestError(f"{name} must be an integer, not {quote(values[0])}")
    return int(values[0])


class _Option(NamedTuple):
    """How one option is read.

    Attributes:
        read: Turns the option's name and its values in the query into one value.
        verbs: The verbs that read it from the query. The others ignore it.
        choices: The values that it may have, if they are limited.
        in_body: Its type in the body of a DELETE, if it may be there.
    """

    read: Callable[[str, Sequence[str]], Any]
    verbs: tuple[str, ...]
    choices: tuple[str, ...] = ()
    in_body: type | None = None


_WRITES = ("create", "update", "patch")
_DELETES = ("delete", "deletecollection")
_LISTS = ("list", "watch", "deletecollection")
_OPTIONS = {
    "allowWatchBookmarks": _Option(_flag, _LISTS),
    "continue": _Option(_first, _LISTS),
    "dryRun": _Option(_every, _WRITES + _DELETES, choices=("All",), in_body=list),
    "fieldManager": _Option(_first, _WRITES),
    "fieldSelector": _Option(_first, _LISTS),
    "fieldValidation": _Option(_first, _WRITES, choices=("", "Ignore", "Warn", "Strict")),
    "force": _Option(_flag, ("patch",)),
    "gracePeriodSeconds": _Option(_number, _DELETES, in_body=int),
    "labelSelector": _Option(_first, _LISTS),
    "limit": _Option(_number, _LISTS),
    "orphanDependents": _Option(_flag, _DELETES, in_body=bool),
    "preconditions": _Option(_first, verbs=(), in_body=dict),
    "propagationPolicy": _Option(
        _first, _DELETES, choices=("Background", "Foreground", "Orphan"), in_body=str
    ),
    "resourceVersion": _Option(_first, ("get", "delete", *_LISTS)),
    _MATCH: _Option(_first, _LISTS, choices=("", "Exact", "NotOlderThan")),
    "sendInitialEvents": _Option(_flag, _LISTS),
    "timeoutSeconds": _Option(_number, _LISTS),
    "uid": _Option(_first, _DELETES),
}


def read_options(request: HttpRequest, verb: str) -> Mapping[str, Any]:
    """Return the options that a request gives, by their names in the API.

    The `uid` and `resourceVersion` of a delete are under "preconditions", wherever they were given.

    Raises:
        BadRequestError: An option has the wrong type.
        InvalidError: An option has a wrong value, or does not go with another.
    """
    options = {
        name: option.read(name, request.query[name])
        for name, option in _OPTIONS.items()
        if verb in option.verbs and name in request.query
    }
    if verb in _DELETES and request.data:
        # With a body, the server does not look for these in the query, not even for a dry run.
        options = {name: value for name, value in options.items() if not _OPTIONS[name].in_body}
        options |= _from_body(request.json())
    elif verb in _DELETES:
        options["preconditions"] = {key: options.get(key) for key in ("uid", "resourceVersion")}
    errors = [*_value_errors(options), *_combination_errors(options, verb)]
    if errors:
        raise InvalidError("Options", verb, errors)
    return options


def _from_body(body: Any) -> dict[str, Any]:
    """Return the options in a DeleteOptions object."""
    if not isinstance(body, dict | None) or text_at(body, "kind") not in ("", "DeleteOptions"):
        raise BadRequestError("the body of a DELETE must be a DeleteOptions object")
    options = {}
    for name, option in _OPTIONS.items():
        value = dig(body, name)
        if option.in_body is None or value is None:
            continue
        if not isinstance(value, option.in_body) or not _holds_only_text(value):
            raise BadRequestError(f"in the body, {name} has the wrong type")
        options[name] = value
    return options


def _holds_only_text(value: object) -> bool:
    """Return whether every member of a dict or a list is text or null. A scalar has no members."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return all(isinstance(member, str | None) for member in value)
    return True


def _value_errors(options: Mapping[str, Any]) -> Iterator[FieldError]:
    """Yield an error for each option whose value is wrong by itself."""
    for name, given in options.items():
        choices = _OPTIONS[name].choices
        if not choices:
            continue
        values = given if isinstance(given, list) else [given]
        unknown = [value for value in values if value not in choices]
        if unknown:
            yield not_supported(name, unknown[0] or "", [choice for choice in choices if choice])

    manager = options.get("fieldManager", "")
    if size(manager) > _LONGEST_MANAGER:
        yield too_long("fieldManager", size(manager), _LONGEST_MANAGER)
    if not manager.isprintable():
        yield invalid("fieldManager", "it has a character that cannot be printed", "remove that")


def _combination_errors(options: Mapping[str, Any], verb: str) -> Iterator[FieldError]:
    """Yield an error for each option that does not go with the verb, or with another option."""
    if "force" in options:
        yield _forbidden("force", "it goes only with server-side apply")
    if "sendInitialEvents" in options and verb != "watch":
        yield _forbidden("sendInitialEvents", "it goes only with a watch")
    if options.get(_MATCH) and options.get("continue"):
        yield _forbidden(_MATCH, "it does not go with continue")
    if verb == "watch":
        yield from _watch_match_errors(options)
    else:
        yield from _list_match_errors(options)
    if "orphanDependents" in options and "propagationPolicy" in options:
        yield invalid("propagationPolicy", "it does not go with orphanDependents", "keep only one")


def _list_match_errors(options: Mapping[str, Any]) -> Iterator[FieldError]:
    match = options.get(_MATCH)
    version = options.get("resourceVersion")
    if match and not version:
        yield _forbidden(_MATCH, "it needs a resourceVersion")
    if match == "Exact" and version == "0":
        yield _forbidden(_MATCH, "no list is exactly at 0")


def _watch_match_errors(options: Mapping[str, Any]) -> Iterator[FieldError]:
    match = options.get(_MATCH)
    if "sendInitialEvents" in options:  # It counts even when it is false.
        if match != "NotOlderThan":
            yield _forbidden(_MATCH, "it must be NotOlderThan")
    elif match:
        yield _forbidden(_MATCH, "in a watch it needs sendInitialEvents")
    if match == "Exact":
        yield not_supported(_MATCH, match, ["NotOlderThan"])


def _forbidden(name: str, cause: str) -> FieldError:
    return forbidden(name, cause, "change the request's options")
