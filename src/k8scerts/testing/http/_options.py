"""The options of a request, from its query or the body of a DELETE. All are read here."""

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
    return values[0].lower() not in ("0", "false")


def _number(name: str, values: Sequence[str]) -> int:
    if not re.fullmatch("[-+]?[0-9]{1,18}", values[0]):
        raise BadRequestError(f"{name} must be an integer, not {quote(values[0])}")
    return int(values[0])


class _Option(NamedTuple):
    read: Callable[[str, Sequence[str]], Any]
    verbs: tuple[str, ...]
    choices: tuple[str, ...] = ()
    in_body: type | None = None  # its type in the body of a DELETE


_WRITES, _DELETES = ("create", "update", "patch"), ("delete", "deletecollection")
_LISTS = ("list", "watch", "deletecollection")
_OPTIONS = {
    "allowWatchBookmarks": _Option(_flag, _LISTS),
    "continue": _Option(_first, _LISTS),
    "dryRun": _Option(_every, _WRITES + _DELETES, ("All",), list),
    "fieldManager": _Option(_first, _WRITES),
    "fieldSelector": _Option(_first, _LISTS),
    "fieldValidation": _Option(_first, _WRITES, ("", "Ignore", "Warn", "Strict")),
    "force": _Option(_flag, ("patch",)),
    "gracePeriodSeconds": _Option(_number, _DELETES, in_body=int),
    "labelSelector": _Option(_first, _LISTS),
    "limit": _Option(_number, _LISTS),
    "orphanDependents": _Option(_flag, _DELETES, in_body=bool),
    "preconditions": _Option(_first, (), in_body=dict),
    "propagationPolicy": _Option(_first, _DELETES, ("Background", "Foreground", "Orphan"), str),
    "resourceVersion": _Option(_first, ("get", "delete", *_LISTS)),
    _MATCH: _Option(_first, _LISTS, ("", "Exact", "NotOlderThan")),
    "sendInitialEvents": _Option(_flag, _LISTS),
    "timeoutSeconds": _Option(_number, _LISTS),
    "uid": _Option(_first, _DELETES),
}


def read_options(request: HttpRequest, verb: str) -> Mapping[str, Any]:
    """Those that were given, by their names in the API. Preconditions are under that name."""
    options = {
        name: option.read(name, request.query[name])
        for name, option in _OPTIONS.items()
        if verb in option.verbs and name in request.query
    }
    if verb in _DELETES and request.data:
        # With a body, the server does not look for these in the query, not even for a dry run.
        options = {name: one for name, one in options.items() if not _OPTIONS[name].in_body}
        options |= _from_body(request.json())
    elif verb in _DELETES:
        options["preconditions"] = {key: options.get(key) for key in ("uid", "resourceVersion")}
    if errors := [*_choice_errors(options), *_combination_errors(options, verb)]:
        raise InvalidError("Options", verb, errors)
    return options


def _from_body(body: Any) -> dict[str, Any]:
    if not isinstance(body, dict | None) or text_at(body, "kind") not in ("", "DeleteOptions"):
        raise BadRequestError("the body of a DELETE must be a DeleteOptions object")
    given = {name: dig(body, name) for name, option in _OPTIONS.items() if option.in_body}
    for name, value in given.items():
        inner = (
            value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        )
        has_texts = all(isinstance(one, str | None) for one in inner)
        if value is not None and not (
            isinstance(value, _OPTIONS[name].in_body or ()) and has_texts
        ):
            raise BadRequestError(f"in the body, {name} has the wrong type")
    return {name: value for name, value in given.items() if value is not None}


def _choice_errors(options: Mapping[str, Any]) -> Iterator[FieldError]:
    for name, value in options.items():
        choices, values = _OPTIONS[name].choices, value if isinstance(value, list) else [value]
        if choices and (unknown := [one for one in values if one not in choices]):
            yield not_supported(name, unknown[0] or "", filter(None, choices))
    if size(manager := options.get("fieldManager", "")) > _LONGEST_MANAGER:
        yield too_long("fieldManager", size(manager), _LONGEST_MANAGER)
    if not manager.isprintable():
        yield invalid("fieldManager", "it has a character that cannot be printed", "remove that")


def _combination_errors(options: Mapping[str, Any], verb: str) -> Iterator[FieldError]:
    match, version = options.get(_MATCH), options.get("resourceVersion")
    is_watch, wants_initial = verb == "watch", "sendInitialEvents" in options
    forbidden_when = (
        ("force", "force" in options, "it goes only with server-side apply"),
        ("sendInitialEvents", wants_initial and not is_watch, "it goes only with a watch"),
        (_MATCH, match and options.get("continue"), "it does not go with continue"),
        (_MATCH, match and not is_watch and not version, "it needs a resourceVersion"),
        (_MATCH, match == "Exact" and not is_watch and version == "0", "no list is exactly at 0"),
        (_MATCH, match and is_watch and not wants_initial, "in a watch it needs sendInitialEvents"),
        (_MATCH, is_watch and wants_initial and match != "NotOlderThan", "it must be NotOlderThan"),
    )
    for name, holds, cause in forbidden_when:
        if holds:
            yield forbidden(name, cause, "change the request's options")
    if is_watch and match == "Exact":
        yield not_supported(_MATCH, match, ["NotOlderThan"])
    if options.keys() >= {"orphanDependents", "propagationPolicy"}:
        yield invalid("propagationPolicy", "it does not go with orphanDependents", "keep only one")
