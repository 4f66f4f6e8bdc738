"""Reading a list or a watch one object at a time.

Anyone who may create a request can make it 1.5 MB, so a whole page might not fit into memory.
"""

import asyncio
import codecs
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, TypeAlias

import aiohttp

from k8scerts.controller._errors import DeadlineError

Json: TypeAlias = dict[str, Any]

_DECODER = json.JSONDecoder()


class Stream:
    """The body of an answer. If it is silent for `seconds`, reading raises `DeadlineError`."""

    def __init__(self, answer: aiohttp.ClientResponse, seconds: float) -> None:
        self._content, self._seconds = answer.content, seconds
        self._decode = codecs.getincrementaldecoder("utf-8")().decode
        self._text, self._at = "", 0

    async def events(self) -> AsyncIterator[Json]:
        """Yield the events of a watch, which has one on each line."""
        unfinished = bytearray()
        while chunk := await self._chunk():
            *ends, start = chunk.split(b"\n")
            for end in ends:
                line = unfinished + end
                unfinished.clear()
                if line.strip():
                    yield json.loads(line)
            unfinished += start

    async def items(self, rest: Json) -> AsyncIterator[Json]:
        """Yield the items of a list, and put its other fields into `rest`."""
        await self._expect("{")
        while not await self._skip("}"):
            key = await self._value()
            await self._expect(":")
            if key == "items" and await self._skip("["):
                while not await self._skip("]"):
                    yield await self._value()
                    await self._skip(",")
            else:
                rest[key] = await self._value()
            await self._skip(",")

    async def _value(self) -> Any:
        await self._skip_spaces()
        while True:
            with suppress(json.JSONDecodeError):  # The rest of it has not come yet.
                value, self._at = _DECODER.raw_decode(self._text, self._at)
                return value
            await self._read_more()

    async def _skip(self, sign: str) -> bool:
        """Step over the sign if it comes next, and return whether it did."""
        await self._skip_spaces()
        is_next = self._text[self._at] == sign
        self._at += is_next
        return is_next

    async def _expect(self, sign: str) -> None:
        if not await self._skip(sign):
            raise aiohttp.ClientPayloadError("the answer is not a list in JSON")

    async def _skip_spaces(self) -> None:
        while True:
            if self._at == len(self._text):
                await self._read_more()
            elif self._text[self._at].isspace():
                self._at += 1
            else:
                return

    async def _read_more(self) -> None:
        """Double what is unread, so that a large object is not parsed again for each chunk."""
        unread, parts, size = self._text[self._at :], [], 0
        while size <= len(unread) and (chunk := await self._chunk()):
            parts.append(self._decode(chunk))
            size += len(chunk)
        if not parts:
            raise aiohttp.ClientPayloadError("the answer is not a whole list in JSON")
        self._text, self._at = "".join([unread, *parts]), 0

    async def _chunk(self) -> bytes:
        try:
            async with asyncio.timeout(self._seconds):
                return await self._content.readany()
        except TimeoutError:
            raise DeadlineError(f"the server was silent for {self._seconds} seconds") from None
