import json

import pytest
import yaml

from k8scerts import DecodeError, policy
from tests.support.policies import HEAD, POD_RULE, RULE, SERVER, document

TEXT = yaml.safe_dump(HEAD | {"rules": [RULE]}, sort_keys=False)
TEST = {
    "name": "own name",
    "requester": {"serviceAccount": "shop/web"},
    "request": {"dnsNames": ["web.shop.svc"], "usages": SERVER, "lifetime": "1h"},
    "expect": "allowed",
}
POD_TEST = {"name": "pod", "requester": {"serviceAccount": "shop/web"}, "expect": "allowed"}


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(
            TEXT.replace("\n", "\r\n").encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-32-be")
        ),
        f"---\n{TEXT}---\n",
        f"apiVersion: v1\nkind: Namespace\n---\n{TEXT}",
        json.dumps(yaml.safe_load(TEXT), indent="\t"),
    ],
    ids=range(7),
)
def test_a_file_is_read_in_any_usual_form(content):
    assert policy.from_yaml(content) == document()


def test_a_path_is_read_and_a_string_is_never_taken_for_one(tmp_path):
    file = tmp_path / "policy.yaml"
    with pytest.raises(FileNotFoundError):
        policy.from_yaml(file)
    file.write_text(TEXT, "utf-16")
    assert policy.from_yaml(file) == document()
    with pytest.raises(DecodeError, match="perhaps the name of a file"):
        policy.from_yaml(str(file))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT + "  maxLifetime: 900d\n", r"maxLifetime: the key comes twice \(line 14\)"),
        (TEXT.replace("maxLifetime", "maxLifetme"), r"no field .*\(line 13\)"),
        (TEXT + "---\nnever: {users: [a]}\n", "2 documents"),
        (TEXT + "\tx", "invalid YAML"),
        (b"\xff" + TEXT.encode(), "not valid UTF-8"),
        ("", "0 documents"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_refused_with_its_line(content, cause):
    with pytest.raises(DecodeError, match=cause):
        policy.from_yaml(content)


@pytest.mark.parametrize(
    ("test", "field", "cause"),
    [
        (TEST | {"expect": "denied"}, "expect", 'it is allowed by the rule "own", not denied'),
        (TEST | {"requester": {"serviceAccount": "bank/web"}}, "expect", '"web.shop.svc" is not'),
        (TEST | {"requester": {"user": "al"}}, "expect", "pending .no rule applies"),
        (TEST | {"pod": {"name": "web-0"}}, "pod", "only with a pod's test"),
        (POD_TEST | {"expect": "denied", "names": {"uris": ["a:b"]}}, "names", "that is allowed"),
        (TEST | {"request": TEST["request"] | {"lifetime": "5m"}}, "request.lifetime", "10m"),
        (TEST | {"rule": "other"}, "rule", 'not by the rule "other"'),
        (
            TEST | {"request": TEST["request"] | {"keyAlgorithm": "RSA", "keyBits": 1024}},
            "expect",
            "2048",
        ),
        (POD_TEST | {"names": {"uris": ["spiffe://a/x"]}}, "names", 'gets "URI:spiffe://a/pod"'),
        (POD_TEST | {"requester": {"node": "n1"}}, "requester", "is for a pod"),
        (TEST | {"requester": {"node": "n1", "user": "al"}}, "requester", "exactly one"),
    ],
)
def test_a_document_whose_test_fails_does_not_load(test, field, cause):
    assert document(podRules=[POD_RULE], tests=[TEST, POD_TEST])
    with pytest.raises(DecodeError, match=cause) as refusal:
        document(podRules=[POD_RULE], tests=[TEST, test])
    assert refusal.value.field == f"tests[1].{field}"


def test_a_rule_that_can_never_issue_is_read_with_a_warning():
    with pytest.warns(UserWarning, match=r"rules\[0\]: .* can never issue: .*{node}"):
        document({"dnsNames": ["*.{namespace}.svc", "{node}.lan"]})
