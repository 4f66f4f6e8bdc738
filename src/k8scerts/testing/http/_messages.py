"""Requests and answers, and the refusals that only HTTP has."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple

from k8scerts._common.text import listing, quote
from k8scerts.errors import ApiError, BadRequestError
from k8scerts.models import UserInfo

LARGEST_BODY = 3 * 1024 * 1024
JSON = "application/json"

_JSON_TYPES = (JSON, "")
_NOT_SIMULATED = {"apply-patch": "server-side apply", "protobuf": "protobuf", "yaml": "YAML"}
_REASONS = {413: "RequestEntityTooLarge", 422: "Invalid", 500: "InternalError", 504: "Timeout"}


class HttpError(ApiError):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self._code = code

    def to_status(self) -> dict[str, Any]:
        reason = _REASONS.get(self._code) or HTTPStatus(self._code).phrase.replace(" ", "")
        retry = {"details": {"retryAfterSeconds": 1}} if self._code == 429 else {}
        return super().to_status() | {"code": self._code, "reason": reason} | retry


class HttpRequest(NamedTuple):
    method: str
    path: tuple[str, ...]
    query: Mapping[str, Sequence[str]]
    content_type: str
    accept: str
    data: bytes
    user: UserInfo

    def first(self, name: str, default: str = "") -> str:
        return self.query[name][0] if name in self.query else default

    def check_type(self, content_types: Collection[str] = _JSON_TYPES) -> None:
        if self.content_type in content_types:
            return
        names = (name for sign, name in _NOT_SIMULATED.items() if sign in self.content_type)
        fault = (
            f"does not simulate {name}"
            if (name := next(names, None))
            else f"does not read {quote(self.content_type)}"
        )
        raise HttpError(
            415, f"the test cluster {fault}; send {listing(filter(None, content_types))}"
        )

    def json(self) -> Any:
        return self.json_and_repeats()[0]

    def json_and_repeats(
        self, content_types: Collection[str] = _JSON_TYPES
    ) -> tuple[Any, list[str]]:
        """The body, and each key that comes twice in one of its objects."""
        self.check_type(content_types)
        repeats: list[str] = []

        def read_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            repeats.extend(
                key for key, times in Counter(key for key, _ in pairs).items() if times > 1
            )
            return dict(pairs)

        try:
            text = self.data.decode("utf-8", "replace")
            return json.loads(text, object_pairs_hook=read_object), repeats
        except (ValueError, RecursionError):
            raise BadRequestError("the body is not JSON") from None


class Response(NamedTuple):
    """`body` is JSON, bytes, or an iterator of JSON for a watch."""

    code: int
    body: Any
    headers: Sequence[tuple[str, str]] = ()
    content_type: str = JSON


def refused(error: ApiError) -> Response:
    status = error.to_status()
    return Response(status["code"], status, [("Retry-After", "1")] * (status["code"] == 429))
