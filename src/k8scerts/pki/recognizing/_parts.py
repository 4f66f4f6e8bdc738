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
    """One thing in a file, such as a certificate or a key.

    Attributes:
        position: Its number in the file, from 1.
        form: What it is, by its content.
        label: Its PEM label, or `DER` if it had none.
        der: Its content.
        text: Its whole PEM block. The headers there say how a key in an old format is encrypted.
    """

    position: int
    form: Form
    label: str
    der: bytes
    text: bytes

    def __repr__(self) -> str:
        return f"<part {self.position}>"

    def __str__(self) -> str:
        return entry(self.position, self.der)


class Damage(NamedTuple):
    """A problem in a file. Its position is that of the entry, or 0 if it is in no entry."""

    position: int
    problem: Problem


def split_parts(data: bytes, wanted: str) -> tuple[list[Part], list[Damage]]:
    """Return the parts of a file, and the damage in it.

    `wanted`, such as "certificate", is for the message about a file with nothing in it.
    """
    text = _as_pem(data)
    parts = [
        Part(block.position, _form(block), block.label, block.der, text[block.start : block.end])
        for block in pem.blocks(text)
    ]
    damage = [
        _damage(position, f"{entry(position, salvage)} is damaged", problem)
        for position, problem, salvage in damaged_blocks(text)
    ]
    if parts:
        for place, problem in leftovers(text):
            damage.append(_damage(0, f"the text {place} is no entry", problem))
    elif not damage:
        damage.append(_damage(0, f"no {wanted} found", why_unreadable(data, text)))
    return parts, damage


def _damage(position: int, what: str, problem: Problem) -> Damage:
    """Return the damage at this position, with `what` in front of the problem's cause."""
    return Damage(position, Problem(f"{what}: {problem.cause}", problem.fix))


def sound_parts(data: bytes, wanted: str) -> list[Part]:
    """Return the parts of a file. Raise `PkiError` if it has any damage, or no part."""
    parts, damage = split_parts(data, wanted)
    if damage:
        raise PkiError(str(damage[0].problem))
    return parts


def _form(block: pem.Block) -> Form:
    """Return what a block holds.

    The label counts in one case only: a key that is encrypted as its headers say has no shape.
    """
    form = form_of(block.der)
    may_be_encrypted_key = block.has_headers and "PRIVATE KEY" in block.label
    if may_be_encrypted_key and form is not Form.PRIVATE_KEY:
        return Form.ENCRYPTED_KEY
    return form


def _as_pem(data: bytes) -> bytes:
    """Return a file as plain PEM text, whatever mix of encodings it is in."""
    if data.isascii() and b"\0" not in data:
        return data
    if data.startswith(_UTF16_MARKS) and not DER_START.search(data):
        with suppress(UnicodeError):
            text = _narrow(data.decode("utf-16").encode())
            # If only a part of the file is UTF-16, decoding turns its other blocks into text that
            # looks harmless. Their dashes are then lost.
            if text.count(b"-----") == _narrow(data).count(b"-----"):
                return text
    return _with_der_as_blocks(data)


def _with_der_as_blocks(data: bytes) -> bytes:
    """Return the file with each piece of DER as a PEM block, and the text between narrowed."""
    at, pieces = 0, []
    while match := DER_START.search(data, at):
        start = match.start()
        try:
            end = end_of(data, start, "DER")
        except PkiError:
            break  # What is left is reported as binary data.
        block = pem.encode(_RAW_DER, data[start:end])
        pieces += [_narrow(data[at:start]), b"\n", block.encode()]
        at = end
    pieces.append(_narrow(data[at:]))
    return b"".join(pieces)


def _narrow(text: bytes) -> bytes:
    """Return the text with no zero bytes, and with a line break for each byte-order mark.

    PEM is ASCII, so this turns PEM in UTF-16 or UTF-32 into plain PEM.
    """
    return _MARK.sub(b"\n", text).replace(b"\0", b"")
