"""Setting up one of Python's SSLContexts from PEM in memory, whoever has patched `ssl`."""

import ssl

from k8scerts.errors import PkiError
from k8scerts.workload._files import PemFiles
from k8scerts.workload._key_file import load_credentials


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
    if files.trust:
        try:
            context.load_verify_locations(cadata=files.trust.decode())
        except ssl.SSLError as error:
            raise PkiError(f"OpenSSL refuses it: {error}") from None
    if files.key:
        load_credentials(context, files.chain, files.key)


def try_out(files: PemFiles) -> None:
    """Raise `PkiError` if OpenSSL would refuse the files."""
    load(context_class()(ssl.PROTOCOL_TLS_SERVER), files)
