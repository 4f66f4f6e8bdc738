"""Reading the tests in a policy document. `_audit` runs them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.models import Usage, UserInfo
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    SHORTEST_CSR_SECONDS,
    Reading,
    key_type_named,
    node_user,
    service_account_user,
    wire_name,
)
from k8scerts.pki import AlternativeNames, KeyAlgorithm, Name
from k8scerts.pki._internal import labelled_attributes, labelled_names, parse_ip
from k8scerts.policy._allow_list import Ask
from k8scerts.policy.document import _fields as fields
from k8scerts.policy.document._fields import TEXT, checked_text, choice, list_of, record, record_of
from k8scerts.policy.document._requesters import Labels, Requester
from k8scerts.validation._internal import label_problem, service_account_in, subdomain_problem

_USUAL_BITS = {KeyAlgorithm.RSA: 2048, KeyAlgorithm.ECDSA: 256}


class _Key(NamedTuple):
    algorithm: KeyAlgorithm
    bits: int

    def __str__(self) -> str:
        return f"{self.algorithm} {self.bits}" if self.bits else self.algorithm


class Test(NamedTuple):
    """One test of a document.

    Attributes:
        requester: The requester as the test has it.
        requester_on_a_server: The same, with the groups that authentication would give it.
        namespace_labels: Those of the requester's namespace, if the test gives them.
        ask: What the CSR asks for. It is None for a pod.
        key_type: The pod's key, if the test names it.
        expect: `allowed`, `denied` or `pending`.
        rule: The rule that must decide, if the test names it.
        names: The names that the pod must get, as `labelled` writes them, if the test gives them.
    """

    name: str
    requester: Requester
    requester_on_a_server: Requester
    namespace_labels: Labels | None
    ask: Ask | None
    key_type: str | None
    expect: str
    rule: str | None
    names: set[str] | None


def read_test(value: Any, path: str, reading: Reading) -> Test | None:
    """Return the test, or None if it has an error."""
    errors_before = len(reading.errors)
    found = record(_TEST, ["name", "requester", "expect"], value, path, reading)
    if len(reading.errors) == errors_before:
        for problem in [*_requester_problems(found), *_request_problems(found)]:
            reading.refuse(f"{path}.{problem.field}", problem.cause, problem.fix)
    if len(reading.errors) > errors_before:
        return None

    who, pod = found["requester"], found.get("pod", {})
    if "request" in found:
        requester = Requester.of_user(_user(who))
        on_a_server = Requester.of_user(_as_authenticated(_user(who)))
        ask = _ask(found["request"])
    else:
        requester = on_a_server = _pod(who, pod)
        ask = None
    return Test(
        name=found["name"],
        requester=requester,
        requester_on_a_server=on_a_server,
        namespace_labels=who.get("namespace_labels"),
        ask=ask,
        key_type=key_type_named(pod["key_type"]) if "key_type" in pod else None,
        expect=found["expect"],
        rule=found.get("rule"),
        names=labelled(*_names(found["names"])) if "names" in found else None,
    )


def _requester_problems(test: dict[str, Any]) -> Iterator[Problem]:
    """Yield a problem for each field of the requester that does not go with the others."""
    who = test["requester"]
    if len(who.keys() & {"user", "service_account", "node"}) != 1:
        fix = "give a serviceAccount, a user or a node"
        yield Problem("it is not exactly one requester", fix, field="requester")
    elif "request" not in test and "service_account" not in who:
        cause = "a test with no request is for a pod, and that needs a serviceAccount"
        fix = "add a request, or name the pod's service account"
        yield Problem(cause, fix, field="requester")
    for field, owner in (("groups", "user"), ("namespace_labels", "service_account")):
        if field in who and owner not in who:
            cause = f"it goes only with a {wire_name(owner)}"
            yield Problem(cause, "remove it", field=f"requester.{wire_name(field)}")


def _request_problems(test: dict[str, Any]) -> Iterator[Problem]:
    """Yield a problem for each field of the request, or of the pod, that cannot stand."""
    for field in ("pod", "names"):
        if field in test and "request" in test:
            cause = "it goes only with a pod's test, which has no request"
            yield Problem(cause, "remove one of the two", field=field)
    if "names" in test and test["expect"] != "allowed":
        yield Problem("it goes only with a pod that is allowed", "remove it", field="names")

    request = test.get("request", {})
    if "lifetime" in request and request["lifetime"].total_seconds() < SHORTEST_CSR_SECONDS:
        cause = "the server takes no request for under 10m"
        yield Problem(cause, 'write "10m" or more', field="request.lifetime")
    if "key_bits" in request and "key_algorithm" not in request:
        yield Problem("it goes only with a keyAlgorithm", "add one", field="request.keyBits")


def _user(who: dict[str, Any]) -> UserInfo:
    if "service_account" in who:
        return service_account_user(*who["service_account"].split("/"))
    if "node" in who:
        return node_user(who["node"])
    return UserInfo(username=who["user"], groups=[*who.get("groups", ()), AUTHENTICATED_GROUP])


def _as_authenticated(user: UserInfo) -> UserInfo:
    """Return the user with the groups that a server would find for them."""
    if user.username == "system:anonymous":
        return UserInfo(username=user.username, groups=["system:unauthenticated"])
    if account := service_account_in(user.username):
        groups = [*service_account_user(*account).groups, *user.groups]
        return UserInfo(username=user.username, groups=list(dict.fromkeys(groups)))
    return user


def _pod(who: dict[str, Any], pod: dict[str, Any]) -> Requester:
    namespace, account = who["service_account"].split("/")
    return Requester.of_pod(namespace, account, pod.get("name", "pod"), pod.get("node", "node"))


def _ask(request: dict[str, Any]) -> Ask:
    key = None
    if "key_algorithm" in request:
        algorithm = KeyAlgorithm(request["key_algorithm"])
        key = _Key(algorithm, request.get("key_bits", _USUAL_BITS.get(algorithm, 0)))
    seconds = int(request["lifetime"].total_seconds()) if "lifetime" in request else None
    return Ask(*_names(request), request["usages"], seconds, key)


def _names(found: dict[str, Any]) -> tuple[Name, AlternativeNames]:
    subject = {field: found[field] for field in _SUBJECT if field in found}
    alternative_names = {field: found[field] for field in _ALTERNATIVE_NAMES if field in found}
    return Name(**subject), AlternativeNames(**alternative_names)


def labelled(subject: Name, names: AlternativeNames) -> set[str]:
    """Return every name with its kind, such as `CN=web`, so that two sets can be compared."""
    attributes = [f"{label}={text}" for label, text in labelled_attributes(subject)]
    return {*attributes, *labelled_names(names)}


def _account_problem(text: str) -> Problem | None:
    namespace, _, name = text.partition("/")
    if label_problem(namespace) or subdomain_problem(name):
        return Problem(f"{quote(text)} is not one service account", 'write "namespace/name"')
    return None


def _address_problem(text: str) -> Problem | None:
    if parse_ip(text):
        return None
    return Problem(f"{quote(text)} is not an address", 'write it like "10.0.0.1"')


_SUBJECT = fields.subject_readers(TEXT)
_ALTERNATIVE_NAMES = {
    **dict.fromkeys(("dns_names", "email_addresses", "uris"), list_of(TEXT)),
    "ip_addresses": list_of(checked_text(_address_problem)),
}
_REQUESTER = {
    "service_account": checked_text(_account_problem),
    "namespace_labels": fields.labels,
    "user": TEXT,
    "groups": list_of(TEXT),
    "node": checked_text(subdomain_problem),
}
_REQUEST = {
    **_SUBJECT,
    **_ALTERNATIVE_NAMES,
    "usages": list_of(choice(Usage), may_be_empty=False),
    "lifetime": fields.duration,
    "key_algorithm": fields.KEY_ALGORITHM,
    "key_bits": fields.bits,
}
_POD = {
    "name": checked_text(subdomain_problem),
    "node": checked_text(subdomain_problem),
    "key_type": fields.KEY_TYPE,
}
_TEST = {
    "name": TEXT,
    "requester": record_of(_REQUESTER),
    "request": record_of(_REQUEST, "usages"),
    "pod": record_of(_POD),
    "expect": choice(["allowed", "denied", "pending"]),
    "rule": TEXT,
    "names": record_of(_SUBJECT | _ALTERNATIVE_NAMES),
}
