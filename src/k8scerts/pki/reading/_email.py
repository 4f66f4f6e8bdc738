"""Email addresses. Go has one grammar for mail headers and another for name constraints."""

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
#   a  dot-atom           w  atom with a stray dot     l  [IP address]
#   q  quoted string      z  empty quoted string       c  comment
#   e  RFC 2047 word      x  one in an unknown charset k  comment that holds an x
_GAP = "[ ck]*+"
_SPEC = " ?[aqex]@ ?[aexl]"
_PHRASE = f"(?=[awqze])(?:e ?)*+(?:[awqz](?:{_GAP}[awqze])*+{_GAP})?x? ?"
_MAILBOX = f"(?:{_SPEC}(?! ?k)| ?(?:{_PHRASE})?<{_SPEC}>){_GAP}"
_ADDRESS = re.compile(f"{_MAILBOX}| ?{_PHRASE}:{_MAILBOX};{_GAP}")

_SMTP_MAILBOX = re.compile(
    r'(?:"(?:[^\x00\t\n\r"\\]|\\[^\x00\n\r])*+"'
    rf"|(?P<bare>(?:{_ATOM}|\\.)++))@(?P<domain>[^@]*)",
    re.DOTALL,
)


def is_mail_address(text: str) -> bool:
    """Whether Go's `mail.ParseAddress` takes this ASCII text: one mailbox, perhaps with a name."""
    return bool(_ADDRESS.fullmatch("".join(_letters(text))))


def is_smtp_mailbox(text: str) -> bool:
    """Whether a name constraint may hold this: a bare RFC 2821 mailbox."""
    if not (match := _SMTP_MAILBOX.fullmatch(text)):
        return False
    bare = re.sub(r"(?s)\\(.)", r"\1", match["bare"] or "quoted")
    return all(bare.split(".")) and is_plausible_domain(match["domain"])


def _letters(text: str) -> Iterator[str]:
    at = 0
    while at < len(text):
        token = _TOKEN.match(text, at)
        end = token and (_comment_end(text, at) if token[0] == "(" else token.end())
        if not token or not end:
            yield "!"
            return
        yield _comment_letter(text[at + 1 : end - 1]) if token[0] == "(" else _letter(token)
        at = end


def _letter(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "atom":
            return (_encoding(token[0]) or "a") if all(token[0].split(".")) else "w"
        case "quoted":
            return "z" if token[0] == '""' else "q"
        case "literal":
            return "l" if parse_ip(token["literal"]) else "!"
        case "blank":
            return " "
    return token[0]


def _comment_end(text: str, start: int) -> int | None:
    depth = 0
    for mark in _IN_COMMENT.finditer(text, start):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if not depth:
            return mark.end()
    return None


def _comment_letter(comment: str) -> str:
    words = re.split("[ \t]", re.sub(r"(?s)\\(.)", r"\1", comment))
    return "k" if "x" in map(_encoding, words) else "c"


def _encoding(word: str) -> str | None:
    """A word that fails to decode is an ordinary word."""
    if not (match := _ENCODED_WORD.fullmatch(word)):
        return None
    charset, scheme, payload = match.groups()
    if scheme in "Bb":
        decodes = pem.unbase64(payload.encode()) is not None
    else:
        decodes = bool(_Q_ENCODED.fullmatch(payload))
    return ("e" if charset.lower() in _CHARSETS else "x") if decodes else None
