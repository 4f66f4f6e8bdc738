"""Requests and answers, and the refusals that only HTTP has."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple

from k8scerts._text import listing, quote
from k8scerts.errors import ApiError, BadRequestError
from k8scerts.models import UserInfo

LARGEST_BODY = 3 * 1024 * 1024
JSON = "application/json"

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
    query: Mapping[str, str]
    content_type: str
    accept: str
    data: bytes
    user: UserInfo

    def flag(self, name: str) -> bool:
        return self.query.get(name, "0").lower() not in ("0", "false")

    def number(self, name: str) -> int:
        if not re.fullmatch("-?[0-9]{1,18}", text := self.query.get(name) or "0"):
            raise BadRequestError(f"{name} must be an integer, not {quote(text)}")
        return int(text)

    def json(self, content_types: Collection[str] = (JSON, "")) -> Any:
        if self.content_type not in content_types:
            known = listing(filter(None, content_types))
            raise HttpError(
                415, f"this server does not read {quote(self.content_type)}, only {known}"
            )
        try:
            return json.loads(self.data.decode("utf-8", "replace"))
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
