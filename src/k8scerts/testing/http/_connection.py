"""One client's connection: TLS, then HTTP/1.1."""

import json
import re
import select
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler
from typing import Any, TypeAlias, cast
from urllib.parse import parse_qs, unquote

from k8scerts._common.text import excerpt, quote
from k8scerts.errors import ApiError, BadRequestError
from k8scerts.models import UserInfo
from k8scerts.testing.http._messages import LARGEST_BODY, HttpError, HttpRequest, Response, refused

# It takes a request, its headers, and the client's certificate in DER if there is one.
Answer: TypeAlias = Callable[[HttpRequest, Message, bytes | None], Response]

_MOST_DISCARDED = 64 * 1024 * 1024
_LONGEST_LINE = 1024
_LENGTH_IN_BASE = {10: re.compile("[0-9]{1,18}"), 16: re.compile("[0-9A-Fa-f]{1,15}")}


class Connection(BaseHTTPRequestHandler):
    """Reads the requests of one connection, and sends what `answer` returns for each.

    As with any `BaseHTTPRequestHandler`, the constructor returns when the connection ends.
    """

    protocol_version = default_request_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, connection: ssl.SSLSocket, answer: Answer) -> None:
        self._answer = answer
        self._client_certificate = connection.getpeercert(binary_form=True)
        super().__init__(connection, ("127.0.0.1", 0), cast(Any, None))

    def log_message(self, *_: Any) -> None:
        """Print nothing. `Server.requests` is the log."""

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Refuse with a Status. The base class calls this for a request that it cannot parse."""
        self.close_connection = True
        if code == 501:  # The base class says this of a method that it does not know.
            code = 405
        self._send(refused(HttpError(int(code), excerpt(message or "malformed request"))))

    def _serve(self) -> None:
        """Read one request, and answer it."""
        try:
            data = self._body()
        except ApiError as error:
            self.close_connection = True
            self._send(refused(error))
            return
        path, _, query = self.path.partition("?")
        content_type, _, _ = self.headers.get("Content-Type", "").partition(";")
        request = HttpRequest(
            method=self.command,
            path=tuple(unquote(part) for part in path.split("/") if part),
            query=parse_qs(query, keep_blank_values=True),
            content_type=content_type.strip().lower(),
            accept=self.headers.get("Accept", ""),
            data=data,
            user=UserInfo(),  # The server fills this in, once it knows the caller.
        )
        self._send(self._answer(request, self.headers, self._client_certificate))

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _serve  # noqa: N815

    def _body(self) -> bytes:
        """Read the body of a request.

        A body that is too large is still read, or its sender would never see the answer.
        """
        if "chunked" not in self.headers.get("Transfer-Encoding", "").lower():
            return self._read_exactly(self.headers.get("Content-Length", "0"), base=10)
        body = bytearray()
        for chunk in self._chunks():
            room = LARGEST_BODY + 1 - len(body)  # One byte over the limit shows that it is over.
            body += chunk[:room]
        if len(body) > LARGEST_BODY:
            raise _too_large()
        return bytes(body)

    def _read_exactly(self, length_text: str, base: int) -> bytes:
        """Read as many bytes as a Content-Length or the size of a chunk says."""
        if not _LENGTH_IN_BASE[base].fullmatch(length_text.strip()):
            raise BadRequestError(f"{quote(length_text)} is not a length")
        length = int(length_text, base)
        if length > LARGEST_BODY:
            # Do not wait long: the sender may be waiting for our answer before it sends any.
            self.connection.settimeout(1)
            with suppress(OSError):
                self.rfile.read(min(length, _MOST_DISCARDED))
            raise _too_large()
        data = self.rfile.read(length)
        if len(data) < length:
            raise BadRequestError("the body is shorter than its length")
        return data

    def _chunks(self) -> Iterator[bytes]:
        """Yield each chunk of a body that has `Transfer-Encoding: chunked`."""
        while True:
            size_line = self.rfile.readline(_LONGEST_LINE).decode("latin-1")
            size, _, _extensions = size_line.partition(";")
            chunk = self._read_exactly(size, base=16)
            if not chunk:
                break
            yield chunk
            self.rfile.readline(2)  # the CRLF after the chunk
        while self.rfile.readline(_LONGEST_LINE).strip():  # Skip the trailers.
            pass

    def _send(self, response: Response) -> None:
        """Send a response. For a watch, it returns when the watch ends."""
        is_stream = isinstance(response.body, Iterator)
        headers = [("Content-Type", response.content_type)]
        if is_stream:
            data = b""
            headers.append(("Transfer-Encoding", "chunked"))
        else:
            data = _encoded(response.body)
            headers.append(("Content-Length", str(len(data))))
        if self.close_connection:
            headers.append(("Connection", "close"))
        headers += response.headers

        phrase, _ = self.responses[response.code]
        status = f"HTTP/1.1 {response.code} {phrase}\r\n"
        head = status + "".join(f"{name}: {value}\r\n" for name, value in headers) + "\r\n"
        self.wfile.write(head.encode() + data)
        if is_stream:
            self._stream(response.body)

    def _stream(self, events: Iterator[object]) -> None:
        """Send each event as a chunk. At a None, check that the client is still there."""
        for event in events:
            if event is not None:
                line = _encoded(event)
                self.wfile.write(b"%x\r\n%b\r\n" % (len(line), line))
            elif self._has_hung_up():
                self.close_connection = True
                return
        self.wfile.write(b"0\r\n\r\n")

    def _has_hung_up(self) -> bool:
        """Return whether a watcher has gone. It sends nothing, so any input is its goodbye."""
        readable, _, _ = select.select([self.connection], [], [], 0)
        return bool(readable)


def _encoded(value: object) -> bytes:
    """Return bytes as they are, and anything else as one line of JSON."""
    if isinstance(value, bytes):
        return value
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _too_large() -> HttpError:
    return HttpError(413, "the body is over the limit of 3 MiB")
