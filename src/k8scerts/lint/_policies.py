"""The errors and warnings of a policy document."""

from collections.abc import Iterator

from k8scerts.errors import DecodeError
from k8scerts.lint._findings import Code, Finding, Note
from k8scerts.models._internal import Manifest
from k8scerts.policy._internal import Danger, dangers, dead_rules, narrow_exclusions, read_document

_WARNINGS = {
    Danger.API_SERVER: (
        Code.GIVES_API_SERVER_NAME,
        "take those requesters out with `except`, or bar the name under `never`",
    ),
    Danger.PRIVILEGE: (
        Code.GIVES_PRIVILEGE,
        "narrow the subject's pattern, or bar the name under `never`",
    ),
    Danger.OTHER_NAMESPACE: (
        Code.GIVES_OTHER_NAMESPACE,
        'tie the name to the requester, like "*.{namespace}.svc"',
    ),
}


def policy_notes(body: Manifest) -> Iterator[Note]:
    try:
        document = read_document(body)
    except DecodeError as refusal:
        yield from refusal.errors
        return
    for field, cause, fix in dead_rules(document):
        yield Finding(field, Code.DEAD_RULE, cause, fix)
    for field, cause, fix in narrow_exclusions(document):
        yield Finding(field, Code.NARROW_EXCLUSION, cause, fix)
    for proof in dangers(document):
        code, fix = _WARNINGS[proof.danger]
        yield Finding(proof.field, code, proof.cause, fix)
