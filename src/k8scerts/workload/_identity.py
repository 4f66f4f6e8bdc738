"""A pod's certificate and trust anchors."""

import os
import ssl
from pathlib import Path
from typing import TypeAlias

from k8scerts._common.arguments import expect, wrong_type
from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError
from k8scerts.validation._internal import subdomain_problem
from k8scerts.workload._contexts import new_context
from k8scerts.workload._files import Files, Paths, PemFiles
from k8scerts.workload._peers import Allow, peer_check

_Place: TypeAlias = str | os.PathLike[str]


class Identity:
    """A pod's TLS identity, read from the files that the kubelet keeps up to date.

    Make each context once, and keep it. Every new connection uses the files that were written last.
    If the new credentials or the new trust file cannot be used, that is logged, and the last good
    version stays in use. An empty trust file counts as good, and means that nobody is trusted. A
    connection that is open is not checked again.

    The contexts speak only TLS 1.3, and resume no session. Of the settings that a library makes on
    them, only the ALPN protocols have an effect.

    Args:
        folder: Where the volume is mounted. The other paths may be relative to it.
        credentials: The file at `credentialBundlePath`. None is for a client with no certificate.
        key: The file at `keyPath`. With `chain`, it takes the place of `credentials`.
        chain: The file at `certificateChainPath`.
        trust: The trust bundle's file.

    Raises:
        PkiError: A file is missing, or does not hold what it should.
        ArgumentError: Only one of `key` and `chain` is given.

    Examples:
        >>> import tempfile
        >>> from k8scerts import testing
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = testing.make_identity(folder, "shop", "db")  # as a kubelet would
        ...     context = Identity(folder).server_context(allow="spiffe://corp.example/**")
        >>> isinstance(context, ssl.SSLContext)
        True
    """

    def __init__(
        self,
        folder: _Place,
        *,
        credentials: _Place | None = "credentials.pem",
        key: _Place | None = None,
        chain: _Place | None = None,
        trust: _Place = "trust.pem",
    ) -> None:
        if bool(key) != bool(chain):
            raise ArgumentError("give both key and chain, or neither")
        base = _path(folder).absolute()
        key_path = chain_path = None
        if key and chain:
            key_path, chain_path = base / _path(key), base / _path(chain)
        elif credentials:
            key_path = chain_path = base / _path(credentials)
        self._paths = Paths(trust=base / _path(trust), key=key_path, chain=chain_path)
        self._files = Files(self._paths)

    def server_context(self, *, allow: Allow) -> ssl.SSLContext:
        """Return a context that demands a certificate from each client.

        Args:
            allow: The clients' SPIFFE IDs, or patterns as `SpiffeID.matches` takes them. Or a
                function from a `SpiffeID` to True or False. Any other client fails in the
                handshake, with a `PeerError`.

        Raises:
            ArgumentError: The identity has no credentials, or `allow` is empty or malformed.
            PkiError: A file is missing now, or OpenSSL refuses it.

        Warns:
            UserWarning: `allow` names several trust domains. One trust file cannot keep them apart.
        """
        if not self._paths.chain:
            raise ArgumentError("a server needs credentials")
        return new_context(self._paths, peer_check(allow), is_server=True)

    def client_context(
        self, *, allow: Allow | None = None, dns_name: str | None = None
    ) -> ssl.SSLContext:
        """Return a context that checks the server's SPIFFE ID, its DNS name, or both.

        The host in the URL says only where to connect. It is not checked.

        Args:
            allow: The servers, as for `server_context`.
            dns_name: A name that the server's certificate must have, such as `db.shop.svc`.

        Raises:
            ArgumentError: Neither argument is given, or one is malformed.
            PkiError: A file is missing now, or OpenSSL refuses it.
        """
        if allow is None and dns_name is None:
            raise ArgumentError("say which server to expect: give allow or dns_name")
        if dns_name is not None and subdomain_problem(expect(str, dns_name, "dns_name")):
            raise ArgumentError(f"{quote(dns_name)} is not a DNS name in lower case")
        check = None if allow is None else peer_check(allow)
        return new_context(self._paths, check, is_server=False, dns_name=dns_name)

    def files(self) -> PemFiles:
        """Return the last good files, for a library that does not use `ssl`.

        That library must check who the peer is.
        """
        return self._files.get()


def _path(place: _Place) -> Path:
    if not isinstance(place, str | os.PathLike):
        raise wrong_type("a path", "text or a Path", place)
    return Path(place)
