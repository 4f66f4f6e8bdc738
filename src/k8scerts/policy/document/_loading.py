"""The two ways in: from a file's content, and from the values that it holds."""

import warnings
from collections.abc import Mapping
from io import BytesIO
from typing import TYPE_CHECKING, Any

import attrs

from k8scerts._common.arguments import text_or_bytes
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.models._internal import text_at
from k8scerts.policy.document._document import PolicyDocument
from k8scerts.policy.document._reader import POLICY_KIND, read_document

if TYPE_CHECKING:
    from pathlib import Path

    from k8scerts._documents import Document


def from_yaml(content: "str | bytes | Path") -> PolicyDocument:
    """Read a `k8scerts/v1` Policy and run its tests, just as `k8scerts validate` does.

    Args:
        content: The content of the file, or its `Path`. A string is always taken as content, and
            never as the name of a file. The content may be YAML or JSON, in UTF-8, UTF-16 or
            UTF-32. Kubernetes objects beside the policy are passed over.

    Raises:
        DecodeError: The document has errors. Each comes with its line, its path and a fix. A key
            that comes twice is an error, and so is a test that fails.
        OSError: The `Path` cannot be read.

    Warns:
        UserWarning: A rule can never issue, an exclusion is too narrow, or a test holds for the
            rules but not for a real approver and signer.

    Examples:
        >>> from k8scerts import policy, testing
        >>> rules = policy.from_yaml('''
        ... apiVersion: k8scerts/v1
        ... kind: Policy
        ... podRules:
        ...   - name: mesh
        ...     requesters: {serviceAccounts: ["shop/*"]}
        ...     dnsNames: ["{serviceAccount}.shop.example"]
        ...     usages: [digital signature, server auth]
        ... ''')
        >>> rules.decide_pod(testing.make_pcr(namespace="shop")).alternative_names.dns_names
        ('web.shop.example',)
        >>> rules.decide_pod(testing.make_pcr(namespace="bank"))
        Abstention(reason='no rule applies to the requester')
    """
    from k8scerts import _documents  # It loads PyYAML, which most programs do not need.

    source = _the_policy_in(_bytes_of(content))
    if isinstance(source.value, str):
        cause = "it is one string, perhaps the name of a file"
        fix = "pass the file's content, or a Path"
        raise DecodeError([FieldError("", ErrorType.TYPE_INVALID, cause, fix)])
    if repeats := list(_documents.repeats(source.value)):
        raise DecodeError([_on_line(repeat.position, repeat.error) for repeat in repeats])
    try:
        return _load(source.value)
    except DecodeError as refusal:
        errors = []
        for error in refusal.errors:
            position = _documents.locate(source.value, error.field, source.position)
            errors.append(_on_line(position, error))
        raise DecodeError(errors) from None


def from_dict(document: Mapping[str, Any]) -> PolicyDocument:
    """Read a `k8scerts/v1` Policy from plain values, and run its tests.

    For a file, use `from_yaml`. Other YAML loaders silently drop the first of two equal keys, and
    that may be a limit.

    Raises:
        DecodeError: The document has errors, or one of its tests fails.

    Warns:
        UserWarning: As `from_yaml` does.
    """
    return _load(document)


def _bytes_of(content: Any) -> bytes:
    """Return the content. A `Path` is asked for its own, so this package opens nothing itself."""
    if hasattr(content, "read_bytes"):
        content = content.read_bytes()
    return text_or_bytes(content, "content")


def _the_policy_in(content: bytes) -> "Document":
    """Return the one document of a file that is not some other Kubernetes object."""
    from k8scerts import _documents

    try:
        documents = list(_documents.documents(BytesIO(content)))
    except _documents.UnreadableError as unreadable:
        documents = [unreadable]
    policies = []
    for document in documents:
        if isinstance(document, _documents.UnreadableError):
            error = FieldError("", ErrorType.INVALID, document.cause, document.fix)
            raise DecodeError([_on_line(document.position, error)])
        if document.value is not None and not _is_another_object(document.value):
            policies.append(document)
    if len(policies) != 1:
        cause = f"the file has {len(policies)} documents that may be a policy"
        raise DecodeError([FieldError("", ErrorType.INVALID, cause, "give it exactly one")])
    return policies[0]


def _load(body: Any) -> PolicyDocument:
    # The tests ask the real approver and signer, which import this package.
    from k8scerts import _audit

    document, tests = read_document(body)
    problems = [
        *_audit.run_tests(document, tests),
        *_audit.dead_rules(document),
        *_audit.narrow_exclusions(document),
    ]
    for problem in problems:
        warnings.warn(f"{problem.field}: {problem}", stacklevel=3)
    return document


def _is_another_object(body: Any) -> bool:
    version, kind = text_at(body, "apiVersion"), text_at(body, "kind")
    if not version or not kind:
        return False  # It may be a policy that lacks them, and then that must be said.
    return kind != POLICY_KIND and not version.startswith("k8scerts")


def _on_line(position: tuple[int, int], error: FieldError) -> FieldError:
    line, _ = position
    return attrs.evolve(error, cause=f"{error.cause} (line {line})")
