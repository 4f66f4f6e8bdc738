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
# What a real server takes and we do not, by a part of its content type.
_NOT_SIMULATED = {"apply-patch": "server-side apply", "protobuf": "protobuf", "yaml": "YAML"}
# The reason in a Status, where it is not HTTP's phrase without the spaces.
_REASONS = {413: "RequestEntityTooLarge", 422: "Invalid", 500: "InternalError", 504: "Timeout"}


class HttpError(ApiError):
    """A refusal with any status code, for the codes that have no class in `errors`."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self._code = code

    def to_status(self) -> dict[str, Any]:
        reason = _REASONS.get(self._code) or HTTPStatus(self._code).phrase.replace(" ", "")
        status = super().to_status() | {"code": self._code, "reason": reason}
        if self._code == HTTPStatus.TOO_MANY_REQUESTS:
            status["details"] = {"retryAfterSeconds": 1}
        return status


class HttpRequest(NamedTuple):
    """A request as it was received. `path` has the parts between the slashes."""

    method: str
    path: tuple[str, ...]
    query: Mapping[str, Sequence[str]]
    content_type: str
    accept: str
    data: bytes
    user: UserInfo

    def first(self, name: str, default: str = "") -> str:
        """Return the first value of a query parameter."""
        return self.query[name][0] if name in self.query else default

    def check_type(self, content_types: Collection[str] = _JSON_TYPES) -> None:
        """Raise a 415 unless the body has one of these content types."""
        if self.content_type in content_types:
            return
        cause = f"does not read {quote(self.content_type)}"
        for part, feature in _NOT_SIMULATED.items():
            if part in self.content_type:
                cause = f"does not simulate {feature}"
                break
        choices = listing(content_type for content_type in content_types if content_type)
        raise HttpError(415, f"the test cluster {cause}; send {choices}")

    def json(self) -> Any:
        """Return the body, parsed as JSON."""
        body, _ = self.json_and_repeats()
        return body

    def json_and_repeats(
        self, content_types: Collection[str] = _JSON_TYPES
    ) -> tuple[Any, list[str]]:
        """Return the parsed body, and each key that comes twice in one of its objects."""
        self.check_type(content_types)
        repeats: list[str] = []

        def read_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            counts = Counter(key for key, _ in pairs)
            repeats.extend(key for key, count in counts.items() if count > 1)
            return dict(pairs)

        try:
            text = self.data.decode("utf-8", "replace")
            return json.loads(text, object_pairs_hook=read_object), repeats
        except (ValueError, RecursionError):
            raise BadRequestError("the body is not JSON") from None


class Response(NamedTuple):
    """An answer. `body` is a JSON value, bytes, or an iterator of the events of a watch."""

    code: int
    body: Any
    headers: Sequence[tuple[str, str]] = ()
    content_type: str = JSON


def refused(error: ApiError) -> Response:
    """Return the answer for an error, with its Status as the body."""
    status = error.to_status()
    headers = []
    if status["code"] == HTTPStatus.TOO_MANY_REQUESTS:
        headers.append(("Retry-After", "1"))
    return Response(status["code"], status, headers)
