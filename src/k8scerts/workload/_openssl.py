"""Setting up one of Python's SSLContexts from PEM in memory, whoever has patched `ssl`."""

import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from k8scerts.errors import PkiError
from k8scerts.workload._files import PemFiles

_OWN_DESCRIPTORS = Path("/proc/self/fd")


def context_class() -> type[ssl.SSLContext]:
    """Return `ssl.SSLContext` as it is now. That may be gevent's, but it is never truststore's.

    truststore's class would add the system's anchors to ours.
    """
    classes = ssl.SSLContext.__mro__
    return next(cls for cls in classes if "truststore" not in cls.__module__)


def set_natively(context: ssl.SSLContext, **settings: object) -> None:
    """Set attributes through the class in C. Python's setters recurse once `ssl` is patched."""
    native = ssl.SSLContext.__mro__[-2]  # `_ssl._SSLContext`, the last class before `object`
    for name, value in settings.items():
        getattr(native, name).__set__(context, value)


def load(context: ssl.SSLContext, files: PemFiles) -> None:
    """Load the anchors and the credentials into the context. Either may be empty."""
    try:
        if files.trust:
            context.load_verify_locations(cadata=files.trust.decode())
        if files.key:
            with _as_a_file(files.key + files.chain) as path:
                context.load_cert_chain(path)
    except ssl.SSLError as error:
        raise PkiError(f"OpenSSL refuses it: {error}") from None


def try_out(files: PemFiles) -> None:
    """Raise `PkiError` if OpenSSL would refuse the files."""
    load(context_class()(ssl.PROTOCOL_TLS_SERVER), files)


@contextmanager
def _as_a_file(content: bytes) -> Iterator[Path]:
    """Yield the path of a private, temporary file with this content.

    `ssl` takes a key only from a file. The pod's own file will not do: it may be broken by now.
    """
    if hasattr(os, "memfd_create") and _OWN_DESCRIPTORS.is_dir():
        with os.fdopen(os.memfd_create("k8scerts"), "wb") as file:  # It is on no disk.
            file.write(content)
            file.flush()
            yield _OWN_DESCRIPTORS / str(file.fileno())
    else:
        with tempfile.TemporaryDirectory() as folder:  # Only its owner may enter it.
            path = Path(folder, "credentials.pem")
            path.write_bytes(content)
            yield path
