"""What a controller decided about a request, ready to be written back."""

from typing import ClassVar, Generic, TypeVar

import attrs

from k8scerts._common.body import Body
from k8scerts.errors import ArgumentError
from k8scerts.models import Request, Subresource

RequestT_co = TypeVar("RequestT_co", bound=Request, covariant=True)


@attrs.frozen
class Outcome(Generic[RequestT_co]):
    """The base of every signer's and approver's answer.

    If `changed`, send `body` as a PUT, or `patch` as a JSON merge patch, to `subresource`.
    `request` is the object with its new status; `reason` and `message` say why.
    """

    subresource: ClassVar[Subresource]

    request: RequestT_co
    reason: str
    message: str
    changed: bool = attrs.field(default=True, kw_only=True)

    @property
    def body(self) -> Body:
        """The whole object with its new status, to send as a PUT."""
        return self.request.to_dict()

    @property
    def patch(self) -> Body:
        """It fails with 409 if the object has changed since it was read.

        A merge patch replaces a list whole, so this one carries every condition.
        """
        if not (version := self.request.metadata.resource_version):
            raise ArgumentError(
                "only an object read from a server has the resourceVersion to patch"
            )
        return Body(metadata={"resourceVersion": version}, status=self.request.status.to_dict())
