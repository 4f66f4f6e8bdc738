"""Giving a key to `ssl`, which takes one only from a file.

The pod's own file will not do, because it may be broken by now. On Linux the key never touches a
disk, so the pod needs no folder to write to.
"""

import os
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from k8scerts.errors import PkiError

_OWN_DESCRIPTORS = Path("/proc/self/fd")
_SET_PIPE_SIZE = 1031  # F_SETPIPE_SZ. A Python that lacks memfd_create may lack this name too.


def load_credentials(context: ssl.SSLContext, chain: bytes, key: bytes) -> None:
    """Load a chain and its key, both PEM, into the context.

    Raises:
        PkiError: OpenSSL refuses them, or they cannot be handed to it.
    """
    try:
        with _as_a_file(chain) as chain_path, _as_a_file(key) as key_path:
            # With no password given, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(chain_path, key_path, password=b"")
    except ssl.SSLError as error:
        raise PkiError(f"OpenSSL refuses it: {error}") from None
    except OSError as error:
        raise PkiError(f"the key cannot be handed to OpenSSL: {error}") from None


def _as_a_file(content: bytes) -> AbstractContextManager[Path]:
    """Give a path from which this content can be read once."""
    if sys.platform != "linux":
        return _in_a_private_folder(content)
    if not _OWN_DESCRIPTORS.is_dir():
        raise PkiError("/proc is not mounted, and without it the key would have to go to a disk")
    try:
        return _in_memory(os.memfd_create("k8scerts"), content)
    except (AttributeError, OSError):  # Some builds of Python lack it, and some sandboxes.
        # This is the second choice: a fork while it is being filled would keep it from ending.
        return _in_a_pipe(content)


@contextmanager
def _in_memory(descriptor: int, content: bytes) -> Iterator[Path]:
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
        file.flush()
        yield _OWN_DESCRIPTORS / str(file.fileno())


@contextmanager
def _in_a_pipe(content: bytes) -> Iterator[Path]:
    import fcntl  # Windows has none.

    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end, "rb"):
        with os.fdopen(writing_end, "wb") as pipe:
            # Nobody reads until all is written, so all of it must fit.
            fcntl.fcntl(pipe, _SET_PIPE_SIZE, len(content))
            pipe.write(content)
        yield _OWN_DESCRIPTORS / str(reading_end)


@contextmanager
def _in_a_private_folder(content: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:  # Only its owner may enter it.
        path = Path(folder, "credentials.pem")
        path.write_bytes(content)
        yield path
