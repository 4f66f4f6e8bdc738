"""What a real control plane of 1.20 answered, step by step, against `testing.Cluster`.

Text that starts with `$` stands for a long value in the case's `texts`, or for one that the server
chose: `$uid2` is the UID that first appeared after step 2.
"""

import gzip
import json
from datetime import datetime
from pathlib import Path

import pytest

from k8scerts import ApiError, UserInfo, apiserver, testing
from k8scerts import CertificateSigningRequest as Csr

RECORDING = Path(__file__).with_name("scenarios.jsonl.gz")
CASES = list(map(json.loads, gzip.decompress(RECORDING.read_bytes()).splitlines()))


def replaced(value, table):
    match value:
        case dict():
            return {key: replaced(item, table) for key, item in value.items()}
        case list():
            return [replaced(item, table) for item in value]
    return table.get(value, value)


def learn(symbols, csr, step):
    meta, known = csr.metadata, set(symbols.values())
    if meta.uid not in known and f"$uid{step}" not in symbols:
        symbols[f"$uid{step}"] = meta.uid
        if meta.generate_name:
            symbols[f"$name{step}"] = meta.name
    if meta.resource_version not in known:
        symbols[f"$version{step}"] = meta.resource_version


def recorded(csr):
    body = csr.to_dict()
    for key in ("managedFields", "selfLink"):
        body["metadata"].pop(key, None)
    return {part: body[part] for part in ("metadata", "spec", "status") if body.get(part)}


def seen(event):
    metadata = recorded(event.object)["metadata"]
    if event.type == "DELETED":  # No stored object has this version, so it has no symbol.
        del metadata["resourceVersion"]
    return {"type": event.type, "metadata": metadata}


def fates(cluster):
    cluster.run_approver()
    cluster.run_signers()
    return {
        csr.metadata.name: [f"{entry.type}: {entry.reason}" for entry in csr.status.conditions]
        + ["issued"] * bool(csr.status.certificate)
        for csr in cluster.list(Csr)
    }


def answer(cluster, step, user):
    name, body, subresource = map(step.get, ("name", "body", "subresource"))
    options = {"user": user, **step.get("options", {})}
    match step["verb"]:
        case "run controllers":
            return {"fates": fates(cluster)}
        case "review":
            authorizer = apiserver.UnionAuthorizer(apiserver.NodeAuthorizer(), cluster.authorizer)
            review = apiserver.AccessReview(user=user, **step["attributes"])
            return {"allowed": authorizer.authorize(review).allowed}
        case "list":
            return {"code": 200, "names": [c.metadata.name for c in cluster.list(Csr, **options)]}
        case "watch":
            return {"code": 200, "events": list(map(seen, cluster.watch(Csr, **options)))}
    arguments = {
        "create": (body,),
        "update": (body, subresource),
        "patch": (Csr, name, body, subresource),
        "delete": (Csr, name),
        "get": (Csr, name),
    }
    getattr(cluster, step["verb"])(*arguments[step["verb"]], **options)
    return {"code": 201 if step["verb"] == "create" else 200}


def refusal(error):
    status = error.to_status()
    result = {"code": status["code"], "reason": status.get("reason", "")}
    if status["code"] == 422 and (causes := status.get("details", {}).get("causes")):
        faults = {(cause.get("field", ""), cause["reason"]) for cause in causes}
        result["causes"] = sorted(map(list, faults))
    return result


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_cluster_answers_and_stores_as_the_real_one_did(case):
    cluster = testing.Cluster(
        now=datetime.fromisoformat(case["steps"][0]["at"]),
        authorizer=apiserver.RBAC([*apiserver.bootstrap_policy(release="1.20"), *case["rbac"]]),
        node_restriction=apiserver.NodeRestriction(),
    )
    symbols, stored = case["texts"] | {"$start": cluster.resource_version}, []
    for number, step in enumerate(case["steps"]):
        cluster.advance(datetime.fromisoformat(step["at"]) - cluster.now)
        try:
            ours = answer(cluster, replaced(step, symbols), UserInfo(**case["users"][step["user"]]))
        except ApiError as error:
            ours = refusal(error)
        for csr in cluster.list(Csr):
            learn(symbols, csr, number)
        hidden = {value: symbol for symbol, value in symbols.items()}
        assert replaced(ours, hidden) == step["answer"], number
        stored = step.get("stored", stored)
        if step["verb"] != "run controllers":  # Their messages and certificates are not ours.
            assert replaced(list(map(recorded, cluster.list(Csr))), hidden) == stored, number
