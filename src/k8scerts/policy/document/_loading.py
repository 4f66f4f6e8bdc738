"""The two ways in: from a file's content, and from the values that it holds."""

import warnings
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import attrs

from k8scerts._common.arguments import text_or_bytes
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.models._internal import text_at
from k8scerts.policy.document._document import PolicyDocument
from k8scerts.policy.document._reader import POLICY_KIND, read_document


def from_yaml(content: str | bytes) -> PolicyDocument:
    """Read a `k8scerts/v1` Policy from the content of its file, just as `k8scerts validate` does.

    It may be YAML or JSON, in UTF-8, UTF-16 or UTF-32. A key that comes twice is an error.
    Kubernetes objects beside the policy are passed over.

    Raises:
        DecodeError: With every fault, each with its line, its path and a fix. A test in the
            document that fails is such a fault.

    Warns:
        UserWarning: A rule can never issue, an exclusion is too narrow, or a test holds for the
            rules but not for a real approver and signer.
    """
    from k8scerts import _documents  # It loads PyYAML, which most programs do not need.

    try:
        found = list(_documents.documents(BytesIO(text_or_bytes(content, "content"))))
    except _documents.UnreadableError as error:
        found = [error]
    policies = []
    for one in found:
        if isinstance(one, _documents.UnreadableError):
            fault = FieldError("", ErrorType.INVALID, one.cause, one.fix)
            raise DecodeError([_at(one.position[0], fault)])
        if one.value is not None and not _is_another_object(one.value):
            policies.append(one)
    if len(policies) != 1:
        cause = f"the file has {len(policies)} documents that may be a policy"
        raise DecodeError([FieldError("", ErrorType.INVALID, cause, "give it exactly one")])

    (source,) = policies
    repeats = _documents.repeats(source.value)
    if errors := [_at(one.position[0], one.error) for one in repeats]:
        raise DecodeError(errors)
    try:
        return _load(source.value)
    except DecodeError as refusal:
        lines = (
            _documents.locate(source.value, one.field, source.position)[0] for one in refusal.errors
        )
        raise DecodeError(map(_at, lines, refusal.errors)) from None


def from_dict(document: Mapping[str, Any]) -> PolicyDocument:
    """Read a `k8scerts/v1` Policy from plain values. It raises and warns as `from_yaml` does.

    For a file, use `from_yaml`: other YAML loaders drop the first of two equal keys in silence.
    """
    return _load(document)


def _load(body: Any) -> PolicyDocument:
    # The tests ask the real approver and signer, which import this package.
    from k8scerts import _audit

    document, tests = read_document(body)
    untrue_tests = _audit.run_tests(document, tests)
    for problem in (
        *untrue_tests,
        *_audit.dead_rules(document),
        *_audit.narrow_exclusions(document),
    ):
        warnings.warn(f"{problem.field}: {problem}", stacklevel=3)
    return document


def _is_another_object(body: Any) -> bool:
    version, kind = text_at(body, "apiVersion"), text_at(body, "kind")
    return bool(version and kind) and kind != POLICY_KIND and not version.startswith("k8scerts")


def _at(line: int, error: FieldError) -> FieldError:
    return attrs.evolve(error, cause=f"{error.cause} (line {line})")
