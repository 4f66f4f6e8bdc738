"""Faults as values, and the exceptions that carry them across the library's edge."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, ClassVar

import attrs

from k8scerts._common.text import printable, quote

__all__ = [
    "AlreadyExistsError",
    "ApiError",
    "ApprovalError",
    "ArgumentError",
    "BadRequestError",
    "ConflictError",
    "ConversionError",
    "DecodeError",
    "ErrorType",
    "FieldError",
    "ForbiddenError",
    "InternalError",
    "InvalidError",
    "K8sCertsError",
    "NotFoundError",
    "PkiError",
    "ProjectionError",
    "SigningError",
]


class ErrorType(StrEnum):
    """The kinds of field error, spelled as in the causes of a Kubernetes `Status`."""

    DUPLICATE = "FieldValueDuplicate"
    FORBIDDEN = "FieldValueForbidden"
    INVALID = "FieldValueInvalid"
    NOT_SUPPORTED = "FieldValueNotSupported"
    REQUIRED = "FieldValueRequired"
    TOO_LONG = "FieldValueTooLong"
    TYPE_INVALID = "FieldValueTypeInvalid"


@attrs.frozen
class FieldError:
    """One fault in one field. `field` and `type` are Kubernetes'; the words are ours."""

    field: str
    type: ErrorType
    cause: str
    fix: str

    @property
    def detail(self) -> str:
        """What was found, and how to fix it."""
        return f"{self.cause}; {self.fix}"

    def under(self, path: str) -> "FieldError":
        """The same error, for an object that stands at `path` inside another."""
        return attrs.evolve(self, field=".".join(filter(None, [path, self.field])))

    def __str__(self) -> str:
        return f"{printable(self.field)}: {self.detail}" if self.field else self.detail


class K8sCertsError(Exception):
    """The base of every exception that this library raises."""


class ArgumentError(K8sCertsError, ValueError):
    """The calling program passed something that can never work, such as a naive datetime."""


class PkiError(K8sCertsError, ValueError):
    """A PEM, certificate, request or key cannot be read, or does not verify."""


class ConversionError(K8sCertsError, ValueError):
    """An API version does not exist, or has no place for a field that is set."""


class SigningError(K8sCertsError):
    """The signer cannot sign now. The request is not at fault: write nothing and try again."""


class ApprovalError(K8sCertsError):
    """The request already has the opposite decision, which nothing can take back."""


class ProjectionError(K8sCertsError):
    """The kubelet would write no file for this volume source."""


class ApiError(K8sCertsError):
    """A refusal that kube-apiserver would send, with its HTTP status code."""

    code: ClassVar[int] = 500
    reason: ClassVar[str] = "InternalError"

    def to_status(self) -> dict[str, Any]:
        """The refusal as the body of a Kubernetes `Status`."""
        return {
            "apiVersion": "v1",
            "kind": "Status",
            "metadata": {},
            "status": "Failure",
            "message": str(self),
            "reason": self.reason,
            "code": self.code,
        }


class InternalError(ApiError):
    """500: the server could not decide, perhaps because its caches lag."""


class BadRequestError(ApiError):
    """400: the request makes no sense, whatever is stored."""

    code = 400
    reason = "BadRequest"


class ForbiddenError(ApiError):
    """403: authorization or admission said no."""

    code = 403
    reason = "Forbidden"


class NotFoundError(ApiError):
    """404: no such object or subresource."""

    code = 404
    reason = "NotFound"


class ConflictError(ApiError):
    """409: the object has changed since it was read."""

    code = 409
    reason = "Conflict"


class AlreadyExistsError(ConflictError):
    """409: the name is taken."""

    reason = "AlreadyExists"


class DecodeError(BadRequestError, ValueError):
    """400: a body has the wrong shape. `errors` has every fault, `field` the path of the first."""

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = tuple(errors)
        super().__init__(self.errors)

    @property
    def field(self) -> str:
        """The path of the first fault."""
        return self.errors[0].field

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


class InvalidError(ApiError):
    """422: validation refused the object. `errors` has every fault."""

    code = 422
    reason = "Invalid"

    def __init__(self, kind: str, name: str, errors: Iterable[FieldError]) -> None:
        self.kind = kind
        self.name = name
        self.errors = tuple(errors)
        super().__init__(kind, name, self.errors)

    def __str__(self) -> str:
        faults = "".join(f"\n  {error}" for error in self.errors)
        return f"{self.kind} {quote(self.name)} is refused:{faults}"

    def to_status(self) -> dict[str, Any]:
        """The body of the 422, with a cause for each fault."""
        causes = [
            {"reason": error.type.value, "message": error.detail, "field": error.field}
            for error in self.errors
        ]
        details = {"name": self.name, "group": "certificates.k8s.io", "kind": self.kind}
        return super().to_status() | {"details": details | {"causes": causes}}
