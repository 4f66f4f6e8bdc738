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

    If `changed` is true, send `body` as a PUT, or `patch` as a JSON merge patch, to `subresource`.

    Attributes:
        subresource: Where to send the write: "approval" or "status".
        request: The request, with its new status.
        reason: Why it was decided so, as one word for programs.
        message: Why it was decided so, for people.
        changed: Whether there is anything to write.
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
        """The new status, as a JSON merge patch.

        It has the resourceVersion, so the server answers 409 if the object has changed. It also
        has every condition, because a merge patch replaces a whole list.

        Raises:
            ArgumentError: The request has no resourceVersion.
        """
        version = self.request.metadata.resource_version
        if not version:
            raise ArgumentError(
                "only an object read from a server has the resourceVersion to patch"
            )
        return Body(metadata={"resourceVersion": version}, status=self.request.status.to_dict())
