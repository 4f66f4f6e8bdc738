"""Email addresses. Go has one grammar for mail headers and another for name constraints.

Upstream: `addrParser.parseSingleAddress` in src/net/mail/message.go (Go). `parseRFC2821Mailbox` in
src/crypto/x509/verify.go (Go).
"""

import re
from collections.abc import Iterator

from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.reading._hosts import is_plausible_domain, parse_ip

_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~.-]"
_TOKEN = re.compile(
    rf"(?P<atom>{_ATOM}++)"
    r'|(?P<quoted>"(?:[\t !#-\[\]-~]|\\[\t -~])*+")'
    r"|\[(?P<literal>[0-9A-Fa-f:.]*+)\]"
    r"|(?P<blank>[ \t]++)"
    r"|[@<>:;(]"
)
_IN_COMMENT = re.compile(r"\\.|[()]", re.DOTALL)
_ENCODED_WORD = re.compile(r"=\?([^?]+)\?([BbQq])\?([^?]*)\?=")
_Q_ENCODED = re.compile(r"(?:[\t\r\n -<>-~]|=[0-9A-Fa-f]{2})*+")
_CHARSETS = ("utf-8", "iso-8859-1", "us-ascii")

# Comments nest, which no regular expression can follow. So the text is first reduced to one
# letter for each token, and the grammar of RFC 5322 is written over those letters:
#
#   a  a dot-atom, such as web.example      w  an atom with a stray dot, such as Jr.
#   q  a quoted string                      z  an empty quoted string
#   e  an encoded word of RFC 2047          x  an encoded word in a charset that Go lacks
#   c  a comment                            k  a comment that holds an x
#   l  an IP address in brackets            !  anything that is no token
#
# A run of blanks becomes one space, and each of @ < > : ; stands for itself. For example,
# `Jo (work) <jo@web.example>` becomes `a c <a@a>`.
_GAP = "[ ck]*+"
_ADDR_SPEC = " ?[aqex]@ ?[aexl]"
# A display name, as Go's `consumePhrase` reads it.
_PHRASE = (
    "(?=[awqze])"  # It has at least one word.
    "(?:e ?)*+"  # Go skips no comment until it has read a word that is not encoded.
    f"(?:[awqz](?:{_GAP}[awqze])*+{_GAP})?"
    "x? ?"  # A word that Go cannot decode ends the phrase, and is dropped.
)
# Go takes a comment right after a bare address for the display name, so it must decode.
_BARE_ADDRESS = f"{_ADDR_SPEC}(?! ?k)"
_ANGLE_ADDRESS = f" ?(?:{_PHRASE})?<{_ADDR_SPEC}>"
_MAILBOX = f"(?:{_BARE_ADDRESS}|{_ANGLE_ADDRESS}){_GAP}"
_GROUP_OF_ONE = f" ?{_PHRASE}:{_MAILBOX};{_GAP}"
_ADDRESS = re.compile(f"{_MAILBOX}|{_GROUP_OF_ONE}")

_SMTP_MAILBOX = re.compile(
    r'(?:"(?:[^\x00\t\n\r"\\]|\\[^\x00\n\r])*+"'
    rf"|(?P<bare>(?:{_ATOM}|\\.)++))@(?P<domain>[^@]*)",
    re.DOTALL,
)


def is_mail_address(text: str) -> bool:
    """Return whether Go reads this ASCII text as one mailbox, with or without a display name."""
    return bool(_ADDRESS.fullmatch("".join(_letters(text))))


def is_smtp_mailbox(text: str) -> bool:
    """Return whether the text is a bare mailbox of RFC 2821, as a name constraint needs."""
    if not (match := _SMTP_MAILBOX.fullmatch(text)):
        return False
    unquoted_local_part = match["bare"]
    if unquoted_local_part and _has_stray_dot(_unescaped(unquoted_local_part)):
        return False
    return is_plausible_domain(match["domain"])


def _has_stray_dot(atom: str) -> bool:
    """Return whether the atom has a dot at either end, or two dots in a row."""
    return "" in atom.split(".")


def _unescaped(text: str) -> str:
    """Return the text without the backslashes that escape its characters."""
    return re.sub(r"(?s)\\(.)", r"\1", text)


def _letters(text: str) -> Iterator[str]:
    """Yield the letter for each token. Stop with "!" at text that is no token."""
    at = 0
    while at < len(text):
        token = _TOKEN.match(text, at)
        if not token:
            yield "!"
            return
        if token[0] != "(":
            yield _letter(token)
            at = token.end()
            continue
        end = _comment_end(text, at)
        if end is None:
            yield "!"
            return
        yield _comment_letter(text[at + 1 : end - 1])
        at = end


def _letter(token: re.Match[str]) -> str:
    """Return the letter for a token that is not a comment."""
    match token.lastgroup:
        case "atom":
            if _has_stray_dot(token[0]):
                return "w"
            return _encoded_word_letter(token[0]) or "a"
        case "quoted":
            return "z" if token[0] == '""' else "q"
        case "literal":
            return "l" if parse_ip(token["literal"]) else "!"
        case "blank":
            return " "
    return token[0]


def _comment_end(text: str, start: int) -> int | None:
    """Return the offset after the comment that opens at `start`, or None if it never closes."""
    depth = 0
    for mark in _IN_COMMENT.finditer(text, start):
        if mark[0] == "(":
            depth += 1
        elif mark[0] == ")":
            depth -= 1
        if depth == 0:
            return mark.end()
    return None


def _comment_letter(comment: str) -> str:
    """Return the letter for a comment, given without its outer parentheses."""
    words = re.split("[ \t]", _unescaped(comment))
    has_unknown_charset = any(_encoded_word_letter(word) == "x" for word in words)
    return "k" if has_unknown_charset else "c"


def _encoded_word_letter(word: str) -> str | None:
    """Return "e" or "x" for an encoded word, and None for an ordinary one.

    A word whose payload does not decode is an ordinary word.
    """
    if not (match := _ENCODED_WORD.fullmatch(word)):
        return None
    charset, scheme, payload = match.groups()
    if scheme in "Bb":
        decodes = pem.unbase64(payload.encode()) is not None
    else:
        decodes = bool(_Q_ENCODED.fullmatch(payload))
    if not decodes:
        return None
    return "e" if charset.lower() in _CHARSETS else "x"
