"""Verdicts against real programs. `inspect` may leave a case open, but must never be wrong.

docs/command.md has the counts, which pytest writes with `--junit-xml`.
"""

import base64
import json
from collections import Counter
from pathlib import Path

import pytest

from tests.support import chains, kubeconfigs
from tests.support.handshakes import openssl_accepts

RECORDINGS = Path(__file__).parents[2] / "recordings"
GO = json.loads((RECORDINGS / "go_handshakes.json").read_text())["accepts"]
KUBECTL = json.loads((RECORDINGS / "kubectl_logins.json").read_text())["logins"]


def answer(verdict, client):
    """True for a yes, False for a no, and None if it says neither."""
    if any(client in problem["failsWith"] for problem in verdict["problems"]):
        return False
    return client in verdict["worksWith"] or None


def as_secret(case):
    files = {"tls.crt": case.chain, "tls.key": case.key, "ca.crt": case.anchors}
    data = {name: base64.b64encode(text.encode()).decode() for name, text in files.items()}
    return {"apiVersion": "v1", "kind": "Secret", "type": "kubernetes.io/tls", "data": data}


def speaks_of(verdict, role):
    """A verdict is about the roles that the certificate can have, which its summary names."""
    summary = verdict["summary"]
    return f"a {role}" in summary or (" as a " not in summary and "as a CA" not in summary)


def test_every_case_has_a_recorded_answer():
    assert (GO.keys(), KUBECTL.keys()) == (chains.CASES.keys(), kubeconfigs.CASES.keys())


def test_no_verdict_on_a_chain_differs_from_a_real_handshake(verdict, record_property):
    tally, wrong = Counter(), []
    for name, make in chains.CASES.items():
        case = make()
        found = verdict(as_secret(case))
        truths = {
            "Go": GO[name],
            "OpenSSL": openssl_accepts(case, strict=False),
            "Python 3.13": openssl_accepts(case, strict=True),
        }
        for client, truth in truths.items():
            said = answer(found, client) if speaks_of(found, case.role) else None
            tally[client, "open" if said is None else "right"] += 1
            if said is not None and said != truth:
                wrong.append(
                    (name, client, said, [problem["cause"] for problem in found["problems"]])
                )
    record_property("answers", dict(tally))
    assert wrong == []
    assert min(tally[client, "right"] for client in truths) > len(chains.CASES) * 2 / 3


@pytest.fixture(scope="module")
def lab():
    return kubeconfigs.make_lab("https://127.0.0.1:6443")


def test_no_verdict_on_a_kubeconfig_differs_from_kubectl(verdict, lab, record_property):
    said = {name: answer(verdict(make(lab)), "Go") for name, make in kubeconfigs.CASES.items()}
    record_property("answers", dict(Counter(said.values())))
    false_yes = [name for name in said if said[name] and KUBECTL[name] != "certificate"]
    false_no = [name for name in said if said[name] is False and KUBECTL[name]]
    assert (false_yes, false_no) == ([], [])
    assert list(said.values()).count(None) < len(said) / 2
