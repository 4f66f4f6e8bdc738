from k8scerts import approval, policy, testing
from tests.support.objects import NOW, stored

NAME, SERVER = "example.com/web", ["digital signature", "server auth"]
WEB = testing.service_account_user("shop", "web")
RULE = {
    "name": "own",
    "requesters": {"serviceAccounts": ["*/*"]},
    "dnsNames": ["*.{namespace}.svc"],
    "usages": SERVER,
    "maxLifetime": "24h",
}
POD_RULE = {
    "name": "mesh",
    "requesters": {"serviceAccounts": ["shop/*"]},
    "uris": ["spiffe://a/{pod}"],
    "usages": SERVER,
}
HEAD = {"apiVersion": "k8scerts/v1", "kind": "Policy"}


def document(*rules, **top):
    return policy.from_dict(HEAD | {"rules": [RULE | rule for rule in rules or [{}]]} | top)


def decide(rules, user=WEB, common_name="", **request):
    request = {"usages": SERVER, "dns_names": ["a.shop.svc"], "expiration_seconds": 3600} | request
    csr = stored(testing.make_csr(common_name, signer_name=NAME, **request), user)
    return approval.PolicyApprover(NAME, rules).decide(csr, now=NOW)
