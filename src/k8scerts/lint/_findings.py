"""Warnings as values, and their stable codes."""

from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from typing import NamedTuple, TypeAlias

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import printable
from k8scerts.errors import FieldError


class Code(StrEnum):
    """The stable code of a warning. Its value is what the command's `--ignore` takes."""

    ANCHOR_EXPIRED = "anchor-expired"
    ANCHOR_EXPIRING = "anchor-expiring"
    ANCHOR_NOT_STRICT = "anchor-not-strict"
    ANCHOR_WEAK = "anchor-weak"
    CERTIFICATE_EXPIRED = "certificate-expired"
    CERTIFICATE_NOT_YET_VALID = "certificate-not-yet-valid"
    CHAIN_MISMATCH = "chain-mismatch"
    CHAIN_ORDER = "chain-order"
    DAMAGED_PEM = "damaged-pem"
    DEAD_RBAC_RULE = "dead-rbac-rule"
    DEAD_RULE = "dead-rule"
    DEPRECATED_API = "deprecated-api"
    DISABLED_API = "disabled-api"
    DROPPED_FIELD = "dropped-field"
    DROPPED_NAME = "dropped-name"
    EMPTY_SELECTION = "empty-selection"
    EMPTY_SOURCE = "empty-source"
    FEATURE_GATE = "feature-gate"
    GIVES_API_SERVER_NAME = "gives-api-server-name"
    GIVES_OTHER_IDENTITY = "gives-other-identity"
    GIVES_OTHER_NAMESPACE = "gives-other-namespace"
    GIVES_PRIVILEGE = "gives-privilege"
    GO_ONLY = "go-only"
    GROUP_AS_USER = "group-as-user"
    INVALID_RBAC = "invalid-rbac"
    INVALID_STATUS = "invalid-status"
    LEAF_NOT_STRICT = "leaf-not-strict"
    MISSING_BUNDLE = "missing-bundle"
    MISSING_REQUEST = "missing-request"
    MISSING_SIGNER_VERB = "missing-signer-verb"
    MISSPELLED_CONDITION = "misspelled-condition"
    NARROW_EXCLUSION = "narrow-exclusion"
    NEAR_MISS = "near-miss"
    NO_APPROVER = "no-approver"
    NO_COMMON_NAME = "no-common-name"
    NOT_A_NODE = "not-a-node"
    NOT_A_NODE_NAME = "not-a-node-name"
    NOT_JUDGED = "not-judged"
    NOT_LOADABLE = "not-loadable"
    OVERLAPPING_PATHS = "overlapping-paths"
    OVERWRITTEN_FIELD = "overwritten-field"
    POLICY_DENIES = "policy-denies"
    PRIVATE_KEY = "private-key"
    PRIVILEGED_SUBJECT = "privileged-subject"
    REFUSED_SUBJECT = "refused-subject"
    REPEATED_KEY = "repeated-key"
    REQUEST_REFUSED = "request-refused"
    REQUEST_UNANSWERED = "request-unanswered"
    REQUESTER_MISMATCH = "requester-mismatch"
    SELF_APPROVAL = "self-approval"
    SHARED_NAME = "shared-name"
    SIGNER_IN_ROLE = "signer-in-role"
    SIGNER_WOULD_REFUSE = "signer-would-refuse"
    SPIFFE_PURPOSES = "spiffe-purposes"
    SUBPATH_MOUNT = "subpath-mount"
    UNKNOWN_SIGNER = "unknown-signer"
    UNMOUNTED_VOLUME = "unmounted-volume"
    UNTRUE_TEST = "untrue-test"
    UNTRUSTED_CHAIN = "untrusted-chain"
    UNUSABLE_KEY = "unusable-key"
    UNUSABLE_NAME = "unusable-name"
    UNVERIFIED_NAME = "unverified-name"
    WILDCARD_RESOURCE_NAME = "wildcard-resource-name"
    WRONG_KEY = "wrong-key"
    WRONG_PURPOSE = "wrong-purpose"


@attrs.frozen
class Finding:
    """One warning about a field.

    Attributes:
        field: The path of the field, such as `spec.signerName`.
        code: The kind of warning. Branch on this, and not on the words.
        cause: What was found.
        fix: What to do about it.
    """

    field: str
    code: Code
    cause: str
    fix: str

    @property
    def detail(self) -> str:
        """The cause and the fix, as one line."""
        return f"{self.cause}; {self.fix}"

    def __str__(self) -> str:
        return f"{printable(self.field)}: {self.detail} [{self.code}]"


Findings: TypeAlias = Iterator[Finding]
Note: TypeAlias = FieldError | Finding  # an error or a warning


def finding(field: str, problem: Problem) -> Finding:
    """Return the warning for a problem that has a code."""
    return Finding(field, Code(problem.code), problem.cause, problem.fix)


class Client(StrEnum):
    """A TLS stack for which we give a verdict."""

    GO = "Go"
    OPENSSL = "OpenSSL"
    PYTHON = "Python 3.13"  # OpenSSL in its strict mode


EVERY_CLIENT = tuple(Client)
BUT_GO = Client.OPENSSL, Client.PYTHON


class Flaw(NamedTuple):
    """A warning that also says who fails because of it. If nobody does, it is only a doubt.

    Attributes:
        fails: The clients that are sure to fail.
        unsure: The other clients of which we cannot say that they work. By default that is all of
            them for a doubt, and none if some client fails.
    """

    code: str
    cause: str
    fix: str
    fails: tuple[Client, ...] = EVERY_CLIENT
    field: str = ""
    unsure: tuple[Client, ...] | None = None

    def spares(self, client: Client) -> bool:
        """Return whether this client is sure to work despite the flaw."""
        if client in self.fails:
            return False
        if self.unsure is None:
            return bool(self.fails)
        return client not in self.unsure

    def as_doubt(self) -> "Flaw":
        """Return the same flaw, with no client sure to fail and none sure to work."""
        return self._replace(fails=(), unsure=None)


@attrs.frozen
class Question:
    """A check of one field that must wait until every manifest has been seen."""

    field: str
    ask: Callable[[], Iterable[Problem]]

    def answer(self) -> Findings:
        """Run the check, and yield its warnings."""
        return (finding(self.field, problem) for problem in self.ask())


def answered(notes: Iterable[Finding | Question]) -> Findings:
    """Yield the warnings in order, with the answer to each question in its place."""
    for note in notes:
        if isinstance(note, Question):
            yield from note.answer()
        else:
            yield note
