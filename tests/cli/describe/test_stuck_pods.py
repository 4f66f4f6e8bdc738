import json

import pytest

from k8scerts import policy, signing, testing
from tests.support.objects import HOUR, NOW, answering, certificate_source, change, pod, stored

MESH = "example.com/mesh"
CA = testing.make_ca(now=NOW)
BUNDLE = stored(testing.make_bundle(CA, signer_name=MESH, labels={"use": "mesh"}))
PENDING = stored(testing.make_pcr())
OWN = {"podCertificate": certificate_source()}
AT_NOW = [f"--now={NOW:%FT%TZ}"]


def answered(rules, now=NOW):
    request = stored(testing.make_pcr(), now=now)
    return signing.Signer(MESH, rules, CA).sign(request, now=NOW).request


ISSUED = answered(policy.SpiffePolicy("corp.example"))
DENIED = answered(answering(policy.Refusal("not on Sundays")))


def live(phase="Pending", waiting="ContainerCreating", **trust):
    sources = [OWN, {"clusterTrustBundle": {"path": "trust.pem"} | trust}] if trust else [OWN]
    containers = [{"state": {"waiting": {"reason": waiting}}}]
    return pod(*sources) | {"status": {"phase": phase, "containerStatuses": containers}}


def selecting(phase="Pending", signer=MESH, **labels):
    return live(phase, signerName=signer, labelSelector={"matchLabels": labels})


STUCK, FROZEN = "it is stuck", "no longer updated"


@pytest.mark.parametrize(
    ("objects", "code", "summary", "cause"),
    [
        ((live(), PENDING), "request-unanswered", STUCK, "no signer has answered"),
        ((live(), DENIED), "request-refused", STUCK, "not on Sundays"),
        ((live(), BUNDLE), "missing-request", "not started", "no request of this pod"),
        ((live(name="roots"), ISSUED, BUNDLE), "missing-bundle", STUCK, 'named "roots"'),
        (
            (selecting(signer="a.example/b"), ISSUED, BUNDLE),
            "missing-bundle",
            STUCK,
            "no bundle of the signer",
        ),
        ((selecting(use="web"), ISSUED, BUNDLE), "empty-selection", STUCK, "matches none"),
        ((live(signerName=MESH), ISSUED, BUNDLE), "empty-selection", STUCK, "absent selector"),
        ((live("Running"), DENIED), "request-refused", FROZEN, "frozen"),
        ((live("Running"), PENDING), "request-unanswered", "may not", "a refresh is waiting"),
        ((selecting("Running", "a.example/b"), BUNDLE), "missing-bundle", FROZEN, "old files"),
        # Its request has been cleaned up by now, which is not why it is stuck.
        ((live(name="roots"), BUNDLE), "missing-bundle", STUCK, 'named "roots"'),
    ],
)
def test_it_says_why_a_pod_is_stuck(verdict, objects, code, summary, cause):
    found = verdict(*objects, flags=AT_NOW)
    assert found["codes"] == [code]
    assert summary in found["summary"]
    assert cause in found["problems"][0]["cause"]


@pytest.mark.parametrize(
    "objects",
    [
        (selecting(use="mesh"), ISSUED, BUNDLE),
        (selecting("Running"),),
        (live(name="roots", optional=True), ISSUED, BUNDLE),
        (live(waiting="ImagePullBackOff"),),
        (live("Succeeded"), DENIED),
        (live() | {"spec": live()["spec"] | {"nodeName": ""}},),
        (live("Running"), change(DENIED, "spec", pod_uid="an-earlier-pod")),
        (live("Running"), change(DENIED, "metadata", namespace="other")),
        (live("Running"), ISSUED, change(DENIED, "metadata", creation_timestamp=NOW - HOUR)),
        (pod(OWN, uid=""),),
    ],
)
def test_it_names_no_false_cause(verdict, objects):
    assert verdict(*objects, flags=AT_NOW)["codes"] == []


def test_what_came_from_an_older_server_is_not_said_to_be_unserved(verdict):
    assert verdict(BUNDLE.to_version("v1alpha1"), flags=AT_NOW)["ok"]


def test_inspect_gives_the_warnings_of_validate_under_the_same_flags(shell, verdicts):
    bundle = testing.make_bundle(CA, signer_name=MESH).to_version("v1beta1")
    typo = pod({"podCertificate": certificate_source(signerName="example.com/mseh")}, uid="")
    flags = shell.write("in.yaml", bundle, typo), "-k1.36", "--ignore=disabled-api", *AT_NOW
    problems = json.loads(shell.run("validate", "-ojson", *flags).stdout)["problems"]
    codes = [code for found in verdicts(*flags) for code in found["codes"]]
    assert (
        codes == [problem["code"] for problem in problems] == ["feature-gate"] * 2 + ["near-miss"]
    )


def test_a_bundle_that_the_input_could_not_have_listed_is_not_blamed(verdict):
    found = verdict(selecting(), ISSUED, flags=AT_NOW)
    assert (found["codes"], "has no bundles" in found["notes"][0]) == ([], True)


def test_a_running_pod_on_a_restarted_node_is_stuck_like_a_new_one(verdict):
    restarted = live("Running")
    restarted["status"]["conditions"] = [{"type": "PodReadyToStartContainers", "status": "False"}]
    assert verdict(restarted, PENDING, flags=AT_NOW)["summary"] == STUCK


def test_a_volume_that_no_container_mounts_holds_nothing_up(verdict):
    unmounted = live()
    unmounted["spec"]["containers"] = [{"name": "app", "image": "app"}]
    assert verdict(unmounted, DENIED, flags=AT_NOW)["codes"] == ["unmounted-volume"]


def test_a_certificate_that_leads_to_none_of_its_signers_bundles_is_reported(verdict):
    other = stored(testing.make_bundle(testing.make_ca("next", now=NOW), signer_name=MESH))
    assert verdict(live("Running"), ISSUED, other, flags=AT_NOW)["codes"] == ["untrusted-chain"]


def test_problems_shows_only_the_bad_verdicts(shell, inspect):
    lines = inspect("--problems", *AT_NOW, shell.write("in.yaml", live(), PENDING, BUNDLE))[1]
    starts = [line.split(":")[0].strip() for line in lines.splitlines() if line]
    assert starts == ["in.yaml", "verdict", "cause", "fix"] * 2
    assert "No verdict" in inspect("--problems", *AT_NOW, shell.write("in.yaml", BUNDLE))[1]


def test_problems_says_when_something_could_not_be_checked(shell, inspect):
    code, _, errors = inspect("--problems", *AT_NOW, shell.write("in.yaml", selecting(), ISSUED))
    assert (code, "1 object could not be fully checked" in errors) == (0, True)
