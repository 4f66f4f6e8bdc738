"""The errors and warnings of a policy document."""

from collections.abc import Iterator

from k8scerts.errors import DecodeError
from k8scerts.lint._findings import Code, Finding, Note
from k8scerts.models._internal import Manifest
from k8scerts.policy._internal import read_document


def policy_notes(body: Manifest) -> Iterator[Note]:
    """Yield a policy document's errors, or else its failing tests and its warnings."""
    # It loads `cryptography`, and the command's start-up time counts.
    from k8scerts import _audit

    try:
        document, tests = read_document(body)
        problems = _audit.run_tests(document, tests)
    except DecodeError as refusal:
        yield from refusal.errors
        return
    problems += _audit.dead_rules(document)
    problems += _audit.narrow_exclusions(document)
    problems += _audit.dangers(document)
    problems += _audit.shared_names(document)
    problems += _audit.one_sided_spiffe_rules(document)
    for problem in problems:
        yield Finding(problem.field, Code(problem.code), problem.cause, problem.fix)
