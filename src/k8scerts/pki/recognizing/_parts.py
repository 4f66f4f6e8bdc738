"""Splitting a file that a person hands us into its parts: PEM in any encoding, DER, or a mix.

Every byte ends up in a part, in a report of damage, or in the plain text between blocks.
"""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

from k8scerts._common.problem import Problem
from k8scerts.errors import PkiError
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._diagnosis import damaged_blocks, leftovers, why_unreadable
from k8scerts.pki.recognizing._entries import entry
from k8scerts.pki.recognizing._forms import DER_START, Form, end_of, form_of

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_MARK = re.compile(b"|".join([codecs.BOM_UTF8, *_UTF16_MARKS]))
_RAW_DER = "DER"


class Part(NamedTuple):
    position: int
    form: Form
    label: str
    der: bytes
    text: bytes  # the whole block, whose headers say how an older key is encrypted

    def __repr__(self) -> str:
        return f"<part {self.position}>"

    def __str__(self) -> str:
        return entry(self.position, self.der)


class Damage(NamedTuple):
    """A problem in a file. Its position is that of the entry, or 0 if it is in no entry."""

    position: int
    problem: Problem


def split_parts(data: bytes, wanted: str) -> tuple[list[Part], list[Damage]]:
    """`wanted`, such as "certificate", is for the report on a file with nothing in it."""
    text = _as_pem(data)
    parts = [
        Part(block.position, _form(block), block.label, block.der, text[block.start : block.end])
        for block in pem.blocks(text)
    ]
    damage = [
        _damage(position, f"{entry(position, salvage)} is damaged", diagnosis)
        for position, diagnosis, salvage in damaged_blocks(text)
    ]
    if parts:
        for where, diagnosis in leftovers(text):
            damage.append(_damage(0, f"the text {where} is no entry", diagnosis))
    elif not damage:
        damage.append(_damage(0, f"no {wanted} found", why_unreadable(data, text)))
    return parts, damage


def _damage(position: int, what: str, diagnosis: Problem) -> Damage:
    return Damage(position, Problem(f"{what}: {diagnosis.cause}", diagnosis.fix))


def sound_parts(data: bytes, wanted: str) -> list[Part]:
    parts, damage = split_parts(data, wanted)
    if damage:
        raise PkiError(str(damage[0].problem))
    return parts


def _form(block: pem.Block) -> Form:
    """What is encrypted under a header has no shape, so only there does the label count."""
    if (
        block.has_headers
        and "PRIVATE KEY" in block.label
        and form_of(block.der) is not Form.PRIVATE_KEY
    ):
        return Form.ENCRYPTED_KEY
    return form_of(block.der)


def _as_pem(data: bytes) -> bytes:
    if data.isascii() and b"\0" not in data:
        return data
    if data.startswith(_UTF16_MARKS) and not DER_START.search(data):
        with suppress(UnicodeError):
            text = _narrow(data.decode("utf-16").encode())
            # Decoding a mix as UTF-16 would turn its other parts into harmless-looking text.
            if text.count(b"-----") == _narrow(data).count(b"-----"):
                return text
    at, pieces = 0, []
    while start := DER_START.search(data, at):
        try:
            end = end_of(data, start.start(), "DER")
        except PkiError:
            break  # What is left is reported as binary data.
        block = pem.encode(_RAW_DER, data[start.start() : end])
        pieces += [_narrow(data[at : start.start()]), b"\n", block.encode()]
        at = end
    return b"".join([*pieces, _narrow(data[at:])])


def _narrow(text: bytes) -> bytes:
    """PEM is ASCII, so without its zeros and marks, UTF-16 or UTF-32 is plain PEM."""
    return _MARK.sub(b"\n", text).replace(b"\0", b"")
