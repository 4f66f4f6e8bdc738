"""Every exception of the library, and the field errors that validation returns.

Catch `K8sCertsError` for all of them. `FieldError` is a value and is never raised.
"""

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
    """One error in one field of an object.

    `field` and `type` are what kube-apiserver would answer. The words are ours, and may change, so
    do not branch on them. `str()` gives the whole error on one line.

    Attributes:
        field: The path of the field, such as `spec.usages[1]`. It is empty for the whole object.
        type: The kind of error.
        cause: What was found.
        fix: What to do about it.
    """

    field: str
    type: ErrorType
    cause: str
    fix: str

    @property
    def detail(self) -> str:
        """What was found, and how to fix it."""
        return f"{self.cause}; {self.fix}"

    def under(self, path: str) -> "FieldError":
        """Return the same error for an object that stands at `path` inside another."""
        if path and self.field:
            return attrs.evolve(self, field=f"{path}.{self.field}")
        return attrs.evolve(self, field=path or self.field)

    def __str__(self) -> str:
        if not self.field:
            return self.detail
        return f"{printable(self.field)}: {self.detail}"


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
    """A refusal that kube-apiserver would send.

    Attributes:
        code: The HTTP status code.
        reason: The `reason` of the `Status`, such as `NotFound`.
    """

    code: ClassVar[int] = 500
    reason: ClassVar[str] = "InternalError"

    def to_status(self) -> dict[str, Any]:
        """Return the refusal as the body of a Kubernetes `Status`."""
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
    """400: a body has the wrong shape, such as a number where a string belongs.

    Attributes:
        errors: Every `FieldError`. There is at least one.
    """

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = tuple(errors)
        super().__init__(self.errors)

    @property
    def field(self) -> str:
        """The path of the first error."""
        return self.errors[0].field

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


class InvalidError(ApiError):
    """422: validation refused the object.

    Attributes:
        kind: The kind of the object.
        name: Its name.
        errors: Every `FieldError`.
    """

    code = 422
    reason = "Invalid"

    def __init__(self, kind: str, name: str, errors: Iterable[FieldError]) -> None:
        self.kind = kind
        self.name = name
        self.errors = tuple(errors)
        super().__init__(kind, name, self.errors)

    def __str__(self) -> str:
        lines = "".join(f"\n  {error}" for error in self.errors)
        return f"{self.kind} {quote(self.name)} is refused:{lines}"

    def to_status(self) -> dict[str, Any]:
        """Return the body of the 422, with an entry in `details.causes` for each error."""
        causes = [
            {"reason": error.type.value, "message": error.detail, "field": error.field}
            for error in self.errors
        ]
        details = {"name": self.name, "group": "certificates.k8s.io", "kind": self.kind}
        return super().to_status() | {"details": details | {"causes": causes}}
