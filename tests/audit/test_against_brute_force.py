"""Random rules, on which every requester of a small world asks for every name of it."""

import itertools
import warnings

from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st

from k8scerts import DecodeError, PkiError, lint, pki, policy, testing
from k8scerts.models import UserInfo
from k8scerts.policy._internal import Ask, Requester, read_document
from tests.support.objects import NOW, stored
from tests.support.policies import HEAD

WORDS = ["default", "kubernetes", "shop", "shop-a", "a"]
API_SERVER = ["kubernetes", "kubernetes.default", "kubernetes.default.svc"]
PRIVILEGED = ["system:masters", "system:nodes", "system:a"]
ACCOUNTS = [
    testing.service_account_user(*pair)
    for pair in itertools.product(WORDS, [*WORDS, *API_SERVER[1:]])
]
NODES = [testing.node_user(name) for name in {*WORDS, *API_SERVER}]
USERS = [
    UserInfo(username=name, groups=["system:authenticated", "staff"])
    for name in {*WORDS, *API_SERVER, *PRIVILEGED, "oidc:a"}
]
REQUESTERS = [Requester.of_user(user) for user in (*ACCOUNTS, *NODES, *USERS)]
HOSTS = sorted(
    {*API_SERVER, *WORDS, *(f"{a}.{b}{end}" for a in WORDS for b in WORDS for end in ("", ".svc"))}
)

LABELS = st.sampled_from(
    [
        *WORDS,
        *["*", "*", "**", "kube*", "*-a", "svc", "{namespace}", "{namespace}", "{namespace}-a"],
        *[
            "{serviceAccount}",
            "{serviceAccount+}",
            "{node}",
            "{username}",
            "{serviceAccount}-{namespace}",
        ],
    ]
)
PATTERNS = st.builds(
    lambda labels, end: ".".join(labels) + end,
    st.lists(LABELS, min_size=1, max_size=2),
    st.sampled_from(["", ".svc"]),
)
IDENTITIES = st.sampled_from(
    ["*", "**", "system:*", "system:**", "{username}", "system:{namespace}", "*:masters", "a"]
)
LISTS = {
    "serviceAccounts": ["*/*", "default/*", "shop*/*", "*/kube*", "d*t/a", "*/*.*"],
    "users": ["*", "system:serviceaccount:*:a", "system:**", "kube*", "oidc:*", "system:node:*"],
    "groups": ["staff", "system:serviceaccounts:*", "system:serviceaccounts:shop", "system:nodes"],
    "nodes": ["*", "kube*", "*.default", "a"],
}
NAMED = st.fixed_dictionaries(
    {},
    optional={
        key: st.lists(st.sampled_from(values), min_size=1, max_size=2)
        for key, values in LISTS.items()
    },
).filter(bool)
SUBJECTS = st.fixed_dictionaries(
    {},
    optional={
        "commonName": IDENTITIES | PATTERNS,
        "organizations": st.lists(IDENTITIES, max_size=1),
    },
)
RULES = st.fixed_dictionaries(
    {
        "name": st.just("r"),
        "requesters": st.builds(
            lambda named, rest: named | rest,
            NAMED,
            st.fixed_dictionaries({}, optional={"except": NAMED}),
        ),
        "usages": st.just(["server auth", "client auth"]),
        "dnsNames": st.lists(PATTERNS, min_size=1, max_size=2),
        "subjects": st.lists(SUBJECTS, max_size=2),
    }
)
NEVER = st.sampled_from(
    [
        {},
        {},
        {"dnsNames": ["**.default.svc"], "groups": ["system:masters"]},
        {"dnsNames": ["kube*"], "users": ["system:*"]},
    ]
)


def brute_force(rule):
    """Return the warnings that are due, and whether the rule allows anything."""
    due, owners, is_alive = set(), {}, False
    for requester in (r for r in REQUESTERS if not rule.scope.abstention(r)):

        def allows(dns_names=(), requester=requester, **subject):
            ask = Ask(
                pki.Name(**subject), pki.AlternativeNames(dns_names=dns_names), ("server auth",)
            )
            return isinstance(rule.decide(requester, ask), policy.Template)

        as_dns = [host for host in HOSTS if allows([host])]
        hosts = as_dns + [
            host for host in HOSTS if rule.limits.subjects and allows(common_name=host)
        ]
        is_alive |= bool(hosts)
        namespace = requester.namespace
        if set(hosts) & set(API_SERVER):
            due.add("gives-api-server-name")
        if namespace and any(h.endswith(".svc") and h.split(".")[1] != namespace for h in hosts):
            due.add("gives-other-namespace")
        for name in PRIVILEGED:
            if name not in requester.groups and allows(organizations=[name]):
                due.add("gives-privilege")
            if name != requester.username and allows(common_name=name):
                due.add("gives-privilege")
        is_tied = namespace and all("{" in pattern for pattern in rule.limits.dns_names)
        if is_tied and any(owners.setdefault(host, namespace) != namespace for host in as_dns):
            due.add("shared-name")
    return due, is_alive


@settings(max_examples=settings().max_examples // 5)
@given(RULES, NEVER)
def test_whatever_brute_force_finds_is_warned_of(rule, never):
    body = HEAD | {"rules": [rule], "never": never}
    (report,) = lint.check_manifests([body], now=NOW)
    assume(not report.errors)
    codes = {str(warning.code) for warning in report.warnings}
    due, is_alive = brute_force(read_document(body)[0].members[0])
    assert due <= codes
    assert not (is_alive and "dead-rule" in codes)


PIECES = st.sampled_from(["*", "**", "a", "bot", "{namespace}", "{username}", "{node+}", *".@/:-"])
TEXTS = st.lists(PIECES, min_size=1, max_size=5).map("".join)
NAMES = st.lists(st.sampled_from(["a", "bot", "shop", "*", *".@/:-"]), min_size=1, max_size=6).map(
    "".join
)
FIELDS = {
    "dnsNames": TEXTS,
    "wildcardDnsNames": TEXTS.map("*.{}".format),
    "emailAddresses": st.builds("{}@{}".format, TEXTS, TEXTS),
    "uris": TEXTS.map("urn:{}".format) | st.builds("a://{}/{}".format, TEXTS, TEXTS),
}
ASKED = {
    "common_name": NAMES,
    "dns_names": st.lists(NAMES, max_size=1),
    "email_addresses": st.lists(st.builds("{}@{}".format, NAMES, NAMES), max_size=1),
    "uris": st.lists(st.builds("a://a/{}".format, NAMES) | NAMES.map("urn:{}".format), max_size=1),
}


def loaded(body):
    try:
        with warnings.catch_warnings(action="ignore"):
            return policy.from_dict(body)
    except DecodeError:
        return None


@given(st.fixed_dictionaries(FIELDS), TEXTS, st.fixed_dictionaries(ASKED))
def test_a_policy_that_loads_answers_every_request(patterns, common_name, names):
    rule = {"name": "r", "requesters": {"users": ["*"]}, "usages": ["server auth"]}
    parts = [{field: [pattern]} for field, pattern in patterns.items()]
    bodies = [
        HEAD | {"rules": [rule | part]}
        for part in [*parts, {"subjects": [{"commonName": common_name}]}]
    ]
    anything = {
        "subjects": [{"commonName": "**"}],
        "uris": ["a://a/**"],
        "emailAddresses": ["*@**"],
    }
    bodies += [HEAD | {"rules": [rule | anything], "never": part} for part in parts]
    try:
        csr = testing.make_csr(usages=["server auth"], **names)
    except PkiError:  # No request can ask for such a name.
        reject()
    csr = stored(csr, testing.service_account_user("shop", "web"))
    for document in filter(None, map(loaded, bodies)):
        assert isinstance(document.decide_csr(csr), policy.Decision)
