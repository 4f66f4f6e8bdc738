"""What kube-apiserver 1.36.2 answered over HTTP, step by step, against `testing.serve`.

Text that starts with `$` stands for a long value in the case's `texts`, or for one that the server
chose. `$uid2` is the UID that first appeared after step 2, `$now` is a time near the clock, and
`$other` is a value that no stored object has had. Messages are ours, so they are not compared.
"""

import gzip
import json
import re
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import pytest

from k8scerts import UserInfo, apiserver, testing
from tests.support.http import Client

RECORDING = Path(__file__).with_name("exchanges.jsonl.gz")
CASES = list(map(json.loads, gzip.decompress(RECORDING.read_bytes()).splitlines()))
VERSIONS = {
    "certificatesigningrequests": "v1",
    "clustertrustbundles": "v1beta1",
    "podcertificaterequests": "v1beta1",
}
TIMES = {"creationTimestamp", "deletionTimestamp", "lastTransitionTime", "lastUpdateTime"}
NOT_SIMULATED = {"description", "managedFields", "storageVersionHash"}


def learn(symbols, key, value, step):
    if value and value not in symbols.values():
        name = f"${key}{step}"
        while name in symbols:
            name += "x"
        symbols[name] = value


def with_values(value, symbols):
    match value:
        case dict():
            return {key: with_values(item, symbols) for key, item in value.items()}
        case list():
            return [with_values(item, symbols) for item in value]
    return symbols.get(value, value)


def with_symbols(value, symbols, key="", parent=""):
    match value:
        case dict():
            shown = {name: with_symbols(item, symbols, name, key) for name, item in value.items()}
            is_new_name = "generateName" in value and value.get("name") not in symbols.values()
            return shown | {"name": "$other"} if is_new_name else shown
        case list():
            return [with_symbols(item, symbols, key, parent) for item in value]
        case str() if value:
            return symbol_of(value, symbols, key, parent)
    return value


def symbol_of(text, symbols, key, parent):
    if key in TIMES:
        apart = datetime.fromisoformat(text) - datetime.fromisoformat(symbols["$now"])
        return "$now" if abs(apart.total_seconds()) < 60 else text
    if key == "cells" and re.fullmatch(r"\ds", text):
        return "0s"
    for name, value in symbols.items():
        fits_key = name.startswith("$resourceVersion") == (key == "resourceVersion")
        if value == text and fits_key and name != "$now":
            return name
    return "$other" if parent == "metadata" and key in ("uid", "resourceVersion") else text


def comparable(value, is_exact=False):
    """Only an exact step minds empty fields, and the types of a list's items."""
    if isinstance(value, list):
        return [comparable(item, is_exact) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {key: comparable(value[key], is_exact) for key in value.keys() - NOT_SIMULATED}
    if kept.keys() & {"items", "rows"}:
        kept.get("metadata", {}).pop("resourceVersion", None)
    if is_exact:
        return kept
    for item in kept.get("items") or ():
        item.pop("apiVersion", None)
        item.pop("kind", None)
    return {key: item for key, item in kept.items() if item not in (None, "", [], {})}


def gist(body, is_exact):
    if body.get("status") == "Failure":
        causes = body.get("details", {}).get("causes", []) if body["code"] == 422 else []
        faults = {f"{cause.get('field', '')} {cause.get('reason', '')}" for cause in causes}
        faults = sorted({fault.replace(".[", "[") for fault in faults})
        return comparable({"reason": body.get("reason"), "causes": faults})
    if body.get("kind", "").endswith("AccessReview"):
        return {"allowed": body["status"]["allowed"]}
    if body.get("kind") == "APIResourceList":
        body["resources"].sort(key=lambda resource: resource["name"])
    return {"body": comparable(body, is_exact)}


def send(client, step, symbols):
    text = json.dumps(with_values(step["body"], symbols)) if "body" in step else step.get("text")
    path = re.sub(r"\$\w+", lambda key: quote(symbols.get(key[0], key[0]), safe=""), step["path"])
    with client.open(
        step["method"], path, text and text.encode(), **step.get("headers", {})
    ) as got:
        return got.status, got.headers, got.read()


def answer(code, headers, data, step, symbols, number):
    is_exact, media_type = step.get("exact"), headers.get("Content-Type", "").partition(";")[0]
    found = {"code": code}
    if warnings := headers.get_all("Warning"):
        found["warnings"] = len(warnings)
    if media_type != "application/json":
        return found | {"type": media_type}
    if code == 200 and "watch=" in step["path"]:
        events = map(json.loads, data.splitlines())
        return found | {
            "events": [{"type": e["type"]} | gist(e["object"], is_exact) for e in events]
        }
    body = json.loads(data)
    learn(symbols, "continue", body.get("metadata", {}).get("continue"), number)
    return found | gist(body, is_exact)


def everything(admin, symbols, number):
    stored = {}
    for plural, version in VERSIONS.items():
        page = comparable(admin.get(f"/apis/certificates.k8s.io/{version}/{plural}"))
        for obj in page.get("items", ()):
            meta = obj["metadata"]
            for key in ("uid", "resourceVersion", *["name"] * ("generateName" in meta)):
                learn(symbols, key, meta[key], number)
            meta = (obj := with_symbols(obj, symbols))["metadata"]
            stored["/".join(filter(None, [plural, meta.get("namespace"), meta["name"]]))] = obj
    return stored


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_server_answers_and_stores_as_the_real_one_did(case):
    cluster = testing.Cluster(
        now=datetime.fromisoformat(case["at"]),
        release="1.36",
        authorizer=apiserver.RBAC([*apiserver.bootstrap_policy(release="1.36"), *case["rbac"]]),
        node_restriction=apiserver.NodeRestriction(**case["world"]),
    )
    users = {"admin": testing.ADMIN} | {
        name: UserInfo(**user) for name, user in case["users"].items()
    }
    symbols, stored = case["texts"] | {"$now": case["at"]}, {}
    with testing.serve(cluster) as server, ExitStack() as stack:
        clients = {
            name: stack.enter_context(Client(server, user).kept_alive())
            for name, user in users.items()
        }
        for number, step in enumerate(case["steps"]):
            response, before = send(clients[step["user"]], step, symbols), stored
            if step["method"] != "GET":
                stored = everything(clients["admin"], symbols, number)
            ours = answer(*response, step, symbols, number)
            assert with_symbols(ours, symbols) == step["answer"], number
            after = dict.fromkeys(before) | stored
            changes = {key: obj for key, obj in after.items() if obj != before.get(key)}
            assert changes == step.get("stored", {}), number
