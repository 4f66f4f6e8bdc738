"""The type of a body that is ready to send."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # Kubernetes clients take a dict wherever their annotations ask for a model. With `Any` as a
    # base, a type checker lets this pass there too, and still knows the methods of a dict.
    class Body(dict[str, Any], Any): ...  # type: ignore[misc]

else:
    Body = dict
