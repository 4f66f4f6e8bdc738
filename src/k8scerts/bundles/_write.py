"""One write of a ClusterTrustBundle, ready for any client."""

from typing import Literal

import attrs

from k8scerts._common.body import Body
from k8scerts._common.text import quote
from k8scerts.models import ClusterTrustBundle


@attrs.frozen
class BundleWrite:
    """One request to the API server about a bundle. Its `body` carries its precondition.

    A create fails if the name is taken. An update or a delete fails if the bundle has changed since
    it was read. The server then answers 409 or 404, which is normal: read and plan again.

    Attributes:
        verb: What to do. An update is a PUT.
        bundle: The bundle to store, or the one to delete as it was read.
    """

    verb: Literal["create", "update", "delete"]
    bundle: ClusterTrustBundle

    @property
    def name(self) -> str:
        """The name of the bundle."""
        return self.bundle.metadata.name

    def body(self, api_version: str) -> Body:
        """Return what to send: the bundle or, for a delete, the `DeleteOptions`.

        Args:
            api_version: The version in the URL, such as `certificates.k8s.io/v1beta1`.
        """
        if self.verb != "delete":
            return self.bundle.to_version(api_version).to_dict()
        metadata = self.bundle.metadata
        read = {"uid": metadata.uid, "resourceVersion": metadata.resource_version}
        return Body(preconditions={key: value for key, value in read.items() if value})

    def __str__(self) -> str:
        return f"{self.verb} the bundle {quote(self.name)}"
