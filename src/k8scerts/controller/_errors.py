"""What can go wrong in a controller. None of these reaches a user's code as a type to catch."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from k8scerts._common.text import printable
from k8scerts.errors import K8sCertsError, SigningError

_LONGEST_MESSAGE = 1000


class RefusalError(Exception):
    """The server's answer to a call that failed, on one line.

    Attributes:
        verb, path: What was asked. The verb is RBAC's word for it, such as `list`.
    """

    def __init__(self, status: int, data: bytes, verb: str = "", path: str = "") -> None:
        message = data[:200].decode(errors="replace")
        with suppress(TypeError, ValueError, KeyError):
            message = str(json.loads(data)["message"])[:_LONGEST_MESSAGE]
        super().__init__(f"the server answered {status}: {message!r}")
        self.status, self.verb, self.path = status, verb, path
        # If etcd refuses an object for its size, the server answers 500, and only its words tell.
        is_etcds = status == 500 and ("too large" in message or "larger than max" in message)
        self.is_too_large = status == 413 or is_etcds


class LoginError(K8sCertsError):
    """There is no way to log in now. The message has no token, key or password."""


class DeadlineError(K8sCertsError, TimeoutError):
    """Someone else's code, or the server, gave no answer in time."""


class CallError(K8sCertsError):
    """Someone else's code could not be called, or raised what is not an `Exception`."""


class OutsideError(SigningError):
    """A store or a signing service has failed, so every request would. See its `__cause__`."""


class NotYetError(SigningError):
    """The controller waits, as it should, and has said so. This is neither logged nor counted."""


def describe(error: BaseException) -> str:
    """Return an error as one line. Never use `repr`: an HTTP client's shows the token."""
    text = ""
    with suppress(Exception):  # Its `__str__` is someone else's code too.
        text = printable(str(error)[:_LONGEST_MESSAGE])
    if isinstance(error, K8sCertsError | RefusalError):
        return text
    return f"{type(error).__name__}: {text}".removesuffix(": ")


@contextmanager
def asking_outside(what: str) -> Iterator[None]:
    """Turn whatever a service's client raises into an `OutsideError`, which needs no traceback."""
    try:
        yield
    except RefusalError:  # That is the API server's.
        raise
    except Exception as error:
        raise OutsideError(f"{what} failed: {describe(error)}") from error
