"""Explaining what a shell, an editor or a template did to PEM or base64.

Nothing here decides whether an input is valid. It only says why one is not.

Each row of a table is a pattern, a cause and a fix. The first row that matches wins, so a cause
comes before the symptoms that it brings along. Every pattern runs in linear time.
"""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote, utf8
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._forms import CONTAINERS_AND_KEYS, DER_START, UNPACK, form_of


class SkippedBlock(NamedTuple):
    """Something that looks like a PEM block, and that Go skips.

    Attributes:
        position: Its number among all blocks, from 1.
        problem: What happened to it, and how to repair it.
        salvage: As much of its DER as can be decoded, so that a message can name its subject.
    """

    position: int
    problem: Problem
    salvage: bytes

    def __repr__(self) -> str:
        return f"<damaged PEM block {self.position}>"


_Table = tuple[tuple[bytes, str, str], ...]

_MOST_DAMAGED = 1000  # No real file has so many.
_ENCODE = "encode the file with `base64 < FILE | tr -d '\\n'`"
_COPY_AGAIN = "copy it again from the original file"
_KEEP_LINES = "keep its lines: in YAML, use a `|` block, and in a shell, quote the variable"

_PLACEHOLDER = Problem("it holds a placeholder", "put the real content in its place")
# A word such as REQUEST or base64. Base64 itself mixes its cases, and has few vowels.
_WORD = rb"(?=[A-Za-z]*?[AEIOUYaeiouy]|(?i:csr|crt|b64))(?:[A-Z]{1,12}+|[A-Z]?[a-z]{1,12}+)(?:64)?"

# fmt: off
_NEVER_EXPANDED: _Table = (
    (rb"\$\(|\A\s*`", "it holds a shell command that was never run",
     "YAML is not a shell, so paste the command's output or use a here-document with a bare EOF"),
    (rb"\$\{?[A-Za-z_]|\A\s*%\w+%\s*\Z", "it holds a variable that was never expanded",
     "substitute it (with envsubst, say) before you apply the file"),
    (rb"\{\{|\{%|<%", "it holds a template that was never rendered",
     "check the output of the template tool, not its input"),
    (rb"<no value>|<nil>|%!\w\(", "a template filled it from a value that was not set",
     "set the value and render again"),
)

# What can happen to any value, whether it is PEM or base64.
_DAMAGE: _Table = (
    *_NEVER_EXPANDED,
    (rb"\A\s*(?:<[^<>]*+>|\.\.\.|(?i:to-?do|changeme|placeholder|redacted|data\+omitted))\s*\Z",
     _PLACEHOLDER.cause, _PLACEHOLDER.fix),
    # Words that are joined, as in YOUR_CSR_HERE.
    (rb"\A\s*+(?:_*+%b[-_]){1,8}%b_*+\s*\Z" % (_WORD, _WORD), _PLACEHOLDER.cause, _PLACEHOLDER.fix),
    # Words with spaces, as in "paste request here".
    (rb"\A\s*+(?:%b ){2,8}%b\s*\Z" % (_WORD, _WORD), _PLACEHOLDER.cause, _PLACEHOLDER.fix),
    # A block whose whole body is dots, XXX or words in brackets.
    (rb"-----\s++(?:\.\.\.|\xe2\x80\xa6|[<\[(][^\n]*[>\])]|[Xx]{3,}+|REDACTED)\s++-----END ",
     _PLACEHOLDER.cause, _PLACEHOLDER.fix),
    (rb"\A\s*+[\w~./\\:@-]{1,250}\.(?:pem|csr|crt|cer|der|key)\s*\Z",
     "it holds the name of a file", "put the file's content here"),
    (rb"\A\s*b['\"]", "it holds the repr of a Python bytes object, b'...'",
     "call .decode() on the bytes, not str()"),
    (rb"\A\s*(?:['\"]|&quot;|&#34;)", "it is wrapped in an extra pair of quotes",
     "remove them"),
    (rb"\A\s*-[ne] ", "it starts with an option that `echo` printed", "use printf instead"),
    (rb"\x1b\[", "it holds a terminal's colour codes", _COPY_AGAIN),
    (rb"&#(?:43|x2[bB]);|&#(?:10|13|x[aAdD]);|<br ?/?>", "it was escaped as HTML",
     "render it with a template that does not escape"),
    (rb"%(?:2[bBfF0]|3[dD]|0[aA])", "it is URL-encoded", "decode the %XX escapes"),
    (rb"\\[nr]", "its line breaks are written as a backslash and a letter", _KEEP_LINES),
    (rb"\xc2\xa0|\xe2\x80[\x8b-\x8f]", "it holds invisible characters, as from a web page",
     _COPY_AGAIN),
)

# For a value that should be base64, and is not.
_BASE64: _Table = (
    (rb"-----BEGIN ", "it holds PEM text that was not encoded", _ENCODE),
    *_DAMAGE,
    (rb"\A\xef\xbb\xbf", "it starts with a byte-order mark", "remove the mark"),
    (rb"%\s*\Z", "it ends with the % that zsh shows after output with no final newline",
     "remove the %"),
    (rb"\.\.\.|\xe2\x80\xa6", "it was shortened for display", _COPY_AGAIN),
    (rb"\S[ \t]++\S", "it holds spaces, as when YAML or a shell joins wrapped lines", _ENCODE),
    (rb"[ \t]", "it has a space at the start or end of a line", "remove the space"),
    (rb"\A[A-Za-z0-9\r\n]*+[_-][\w=\r\n-]*+\Z", "it is URL-safe base64, with - and _",
     "use the standard alphabet, with + and /"),
    (rb"=[\r\n]*+[A-Za-z0-9+/]", "it goes on after its = padding, as if two values were joined",
     "join the files first, and encode them once"),
)

_NO_BEGIN_LINE: _Table = (
    # "-----BEGIN" in base64, with no byte-order mark or with one.
    (rb"LS0tLS1CRUdJTi|77u/LS0tLS1", "it is PEM with one layer of base64 too many",
     "decode it once"),
    (rb"-----END ", "its BEGIN line is missing", _COPY_AGAIN),
    (rb"(?m)^ *+M[A-Za-z0-9+/]{59}", "it is bare base64 with no BEGIN and END lines",
     "keep the whole PEM, those lines included"),
)

_UTF16 = (rb"\A(?:\xff\xfe|\xfe\xff)|-\x00-\x00", "it is UTF-16 text, as Windows PowerShell writes",
          "save the PEM as ASCII")
_KEYSTORE = (rb"\xfe\xed\xfe\xed|\xce\xce\xce\xce", "it is a Java keystore",
             "export its certificates with `keytool -list -rfc`")

# For the text before, between and after the blocks.
_LEFTOVER: _Table = (
    _UTF16,
    _KEYSTORE,
    (rb"[\x00-\x08\x0e-\x19]", "it is binary data, such as DER that is whole or cut short",
     "convert the original file to PEM, and add that"),
    *_NO_BEGIN_LINE,
    *_NEVER_EXPANDED,
)

# For a value that should be PEM, and has nothing that looks like a block.
_NO_BLOCK: _Table = (
    (rb"\A\s*\Z", "it is empty", "check that the file or variable that fills it exists"),
    _UTF16,
    _KEYSTORE,
    (rb"\A0[\x81-\x83]|\A0[\x00-\x7f]0[\x00-\x7f]\x02",
     "it is DER, not PEM, as when only the lines between BEGIN and END are pasted",
     "encode the whole PEM file; convert a DER file with openssl's `-inform DER` first"),
    *_NO_BEGIN_LINE,
    (rb"\A\s*(?:ssh-|ecdsa-sha2-)", "it is an SSH key", "use X.509 material in PEM"),
    (rb"(?i)\A\s*<(?:!doctype|html)", "it is a web page", "check the URL that it came from"),
    *_DAMAGE,
)

# For one damaged block, from the start of its BEGIN line.
_DAMAGED_BLOCK: _Table = (
    (rb"\A\xef\xbb\xbf", "a byte-order mark hides its BEGIN line", "save the file without one"),
    (rb"\xe2\x80[\x90-\x95]", "a word processor replaced its dashes", _COPY_AGAIN),
    *_DAMAGE,
    (rb"\.\.\.|\xe2\x80\xa6", "it was shortened for display, with dots as a placeholder",
     _COPY_AGAIN),
    (rb"\A[^\n]*?-----END [^\n-]*+-----+BEGIN|-----END [^\n-]*+-----[^\s\\'\"]",
     "something follows an END line with no line break between",
     "end each file with a newline before you join them"),
    (rb"\A[^\n]*?-----\r[^\n]", "its lines end with a carriage return alone",
     "convert the line ends to LF"),
    (rb"\A[^\n]*?-----END |\A[^\n]*?[A-Z]----- ?[A-Za-z0-9+/]{16}",
     "its line breaks were lost or turned into spaces", _KEEP_LINES),
    (rb"\A[ \t]", "its BEGIN line is indented", "indent it no deeper than the rest of the value"),
    (rb"\A[^-]", "there is text before BEGIN on the same line", "start BEGIN on a line of its own"),
    (rb"\A(?!-----BEGIN [^\n]*[^-]-----[ \t]*+\r?\n)", "its BEGIN line is malformed",
     "write it as -----BEGIN LABEL----- with five dashes on each side"),
    (rb"\n[ \t]++-----END ", "its END line is indented", "indent it as the BEGIN line is"),
    (rb"[^\n-]-----END ", "its END line does not start a line", "break the line before it"),
    (rb"\A(?![\s\S]*?-END )", "its END line is missing, as if it was cut short", _COPY_AGAIN),
    (rb"\n-----END [^\n-]*+-----[ \t]++\S", "there is text after its END line", "remove it"),
    (rb"\A-----BEGIN ([^\n-]*+)(?![\s\S]*?\n-----END \1-----[ \t]*+(?:\r?\n|\Z))",
     "its END line does not match its BEGIN line",
     "give both the same label, and five dashes on each side"),
)
# fmt: on


def _first_match(table: _Table, data: bytes) -> Problem | None:
    """Return the problem in the first row whose pattern is found in the data, or None."""
    for pattern, cause, fix in table:
        if re.search(pattern, data):
            return Problem(cause, fix)
    return None


def _broken_alphabet(data: bytes) -> Problem:
    """Return the problem of bad base64 that no table explains."""
    text = data.decode("utf-8", "replace")
    if stray := re.search(r"[^A-Za-z0-9+/=\s]", text, re.ASCII):
        return Problem(f"it holds the stray character {quote(stray[0])}", "remove it")
    return Problem("its base64 has lost characters or its = padding", _COPY_AGAIN)


def why_not_base64(text: str) -> Problem:
    """Return the problem of a text that Go cannot decode as base64."""
    data = utf8(text)
    return _first_match(_BASE64, data) or _broken_alphabet(data)


def why_no_block(data: bytes) -> Problem:
    """Return the problem of a text in which Go finds no PEM block at all."""
    if block := next(damaged_blocks(data), None):
        return block.problem
    if _is_decoded_placeholder(data):
        return _PLACEHOLDER
    form = form_of(data)
    if form in CONTAINERS_AND_KEYS:
        fix = UNPACK.get(form, "keep the key out of here")
        return Problem(f"it is {form} in DER, not PEM", fix)
    return _first_match(_NO_BLOCK, data) or Problem("it has no BEGIN line", "put PEM text here")


def _is_decoded_placeholder(data: bytes) -> bool:
    """Return whether the data was a word such as CHANGEME, which happens to be valid base64."""
    if data.isascii() and data.decode().isprintable():
        return False
    as_written = pem.base64(data[:48]).encode()
    return bool(re.fullmatch(rb"(?:%b){1,4}" % _WORD, as_written))


def why_unreadable(data: bytes, as_pem: bytes) -> Problem:
    """Return the problem of a file with no parts. `as_pem` is its content, converted to PEM."""
    if DER_START.search(data):
        return Problem("it is DER that is damaged or cut short", _COPY_AGAIN)
    return why_no_block(as_pem)


def damaged_blocks(data: bytes) -> Iterator[SkippedBlock]:
    """Yield each thing that looks like a block and that Go skips, up to `_MOST_DAMAGED` of them."""
    return islice(_damaged_blocks(data), _MOST_DAMAGED)


def _gaps(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each text around the sound blocks, after the position of the block before it."""
    at = position = 0
    for sound in pem.blocks(data):
        yield position, data[at : sound.start]
        at, position = sound.end, sound.position
    yield position, data[at:]


def _damaged_blocks(data: bytes) -> Iterator[SkippedBlock]:
    for position, gap in _gaps(data):
        openings = [match.start() for match in pem.OPENING.finditer(gap)]
        # Each damaged block runs to the next opening, or to the end of the gap.
        spans = pairwise([*openings, len(gap)])
        for number, (start, end) in enumerate(spans, 1):
            text = gap[_line_start(gap, start) : end]
            problem = _first_match(_DAMAGED_BLOCK, text) or _broken_alphabet(_body(text))
            yield SkippedBlock(position + number, problem, _salvage(gap[start:end]))


def _line_start(text: bytes, at: int) -> int:
    """Return where the line with the offset `at` starts, but look back only 80 bytes.

    Without that limit, many openings on one long line would take quadratic time.
    """
    earliest = max(at - 80, 0)
    line_break = text.rfind(b"\n", earliest, at)
    return earliest if line_break < 0 else line_break + 1


def leftovers(data: bytes) -> Iterator[tuple[str, Problem]]:
    """Yield the place and the problem of text that has no BEGIN, but was meant to be a block.

    Ordinary text and comments between the blocks are fine.
    """
    for position, gap in islice(_gaps(data), _MOST_DAMAGED):
        before_any_opening = pem.OPENING.split(gap, maxsplit=1)[0]
        text = re.sub(rb"(?m)^#.*", b"", before_any_opening)
        if not text.strip():
            continue
        if problem := _first_match(_LEFTOVER, text):
            place = f"after entry {position}" if position else "before the first entry"
            yield place, problem


def _body(block: bytes) -> bytes:
    """Return the text between a block's first line and its END line."""
    _, _, after_first_line = block.partition(b"\n")
    body, _, _ = after_first_line.partition(b"-----END")
    return body


def _salvage(block: bytes) -> bytes:
    """Return as much of the start of a damaged block's DER as can be decoded."""
    text = block[:4096].replace(b"\\n", b"").replace(b"\\r", b"")
    start = text.find(b"MI")  # In base64, a SEQUENCE with a long length starts like this.
    if start < 0:
        return b""
    return decode_leniently(text[start:])


def decode_leniently(text: bytes) -> bytes:
    """Decode as much as possible of base64 that may be cut short, or have stray characters."""
    letters = re.sub(rb"[^A-Za-z0-9+/]", b"", text)
    whole_groups = letters[: len(letters) // 4 * 4]
    return pem.unbase64(whole_groups) or b""
