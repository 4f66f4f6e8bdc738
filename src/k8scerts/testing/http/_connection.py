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

Answer: TypeAlias = Callable[[HttpRequest, Message, bytes | None], Response]

_MOST_DISCARDED = 64 * 1024 * 1024


class Connection(BaseHTTPRequestHandler):
    protocol_version = default_request_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, connection: ssl.SSLSocket, answer: Answer) -> None:
        self._answer, self._peer = answer, connection.getpeercert(binary_form=True)
        super().__init__(connection, ("127.0.0.1", 0), cast(Any, None))

    def log_message(self, *_: Any) -> None:
        """`Server.requests` is the log."""

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """The base class calls this for a request that it cannot parse."""
        self.close_connection = True
        code = 405 if code == 501 else int(code)
        self._send(refused(HttpError(code, excerpt(message or "malformed request"))))

    def _serve(self) -> None:
        try:
            data = self._body()
        except ApiError as error:
            self.close_connection = True
            self._send(refused(error))
            return
        path, _, query = self.path.partition("?")
        request = HttpRequest(
            method=self.command,
            path=tuple(unquote(part) for part in path.split("/") if part),
            query=parse_qs(query, keep_blank_values=True),
            content_type=self.headers.get("Content-Type", "").partition(";")[0].strip().lower(),
            accept=self.headers.get("Accept", ""),
            data=data,
            user=UserInfo(),
        )
        self._send(self._answer(request, self.headers, self._peer))

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _serve  # noqa: N815

    def _body(self) -> bytes:
        """One that is too large is still read, or its sender would never see the answer."""
        is_chunked = "chunked" in self.headers.get("Transfer-Encoding", "").lower()
        pieces = (
            self._chunks()
            if is_chunked
            else self._exactly(self.headers.get("Content-Length", "0"), 10)
        )
        body = bytearray()
        for piece in pieces:
            body += piece[: LARGEST_BODY + 1 - len(body)]
        if len(body) > LARGEST_BODY:
            raise _too_large()
        return bytes(body)

    def _exactly(self, length: str, base: int) -> Iterator[bytes]:
        if not re.fullmatch("[0-9]{1,18}" if base == 10 else "[0-9A-Fa-f]{1,15}", length.strip()):
            raise BadRequestError(f"{quote(length)} is not a length")
        left = int(length, base)
        if left > LARGEST_BODY:  # The sender may be waiting for our answer before it sends any.
            self.connection.settimeout(1)
            with suppress(OSError):
                self.rfile.read(min(left, _MOST_DISCARDED))
            raise _too_large()
        if len(data := self.rfile.read(left)) < left:
            raise BadRequestError("the body is shorter than its length")
        yield data

    def _chunks(self) -> Iterator[bytes]:
        while chunk := b"".join(
            self._exactly(self.rfile.readline(1024).decode("latin-1").partition(";")[0], 16)
        ):
            yield chunk
            self.rfile.readline(2)
        while self.rfile.readline(1024).strip():  # trailers
            pass

    def _send(self, response: Response) -> None:
        is_stream = isinstance(response.body, Iterator)
        data = b"" if is_stream else _line(response.body)
        headers = [
            ("Content-Type", response.content_type),
            ("Transfer-Encoding", "chunked") if is_stream else ("Content-Length", str(len(data))),
            *[("Connection", "close")] * self.close_connection,
            *response.headers,
        ]
        status = f"HTTP/1.1 {response.code} {self.responses[response.code][0]}\r\n"
        head = status + "".join(f"{name}: {value}\r\n" for name, value in headers) + "\r\n"
        self.wfile.write(head.encode() + data)
        if is_stream:
            self._stream(response.body)

    def _stream(self, events: Iterator[object]) -> None:
        for event in events:
            if event is not None:
                line = _line(event)
                self.wfile.write(b"%x\r\n%b\r\n" % (len(line), line))
            elif select.select([self.connection], [], [], 0)[0]:
                self.close_connection = True  # A watcher speaks only to hang up.
                return
        self.wfile.write(b"0\r\n\r\n")


def _line(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _too_large() -> HttpError:
    return HttpError(413, "the body is over the limit of 3 MiB")
