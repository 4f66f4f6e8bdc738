"""What we say of a pod that came from a server."""

from k8scerts import testing
from k8scerts.lint._live import Progress, Requests, pod_flaws, progress_of
from k8scerts.lint.manifests._known import Known
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleSpec, ObjectMeta, PCRCondition
from k8scerts.validation import Release
from tests.support.chains import TODAY, make_ca, make_leaf
from tests.support.objects import change, pod

MESH = "example.com/mesh"
ROOT = make_ca()


def codes_of_running_pod(chain, anchor):
    issued = [PCRCondition(type="Issued", status="True")]
    text = "".join(link.pem for link in chain)
    requests = Requests()
    requests.add(change(testing.make_pcr(), "status", conditions=issued, certificate_chain=text))
    known = Known(Release("1.36"))
    spec = ClusterTrustBundleSpec(signer_name=MESH, trust_bundle=anchor.pem)
    known.add_bundle(ClusterTrustBundle(metadata=ObjectMeta(name="roots"), spec=spec))
    running = pod() | {"status": {"phase": "Running"}}
    return [flaw.code for flaw in pod_flaws(running, requests, known, TODAY)]


def test_an_issued_request_with_no_certificate_is_left_to_validation():
    assert codes_of_running_pod([], ROOT) == []


def test_a_cross_signed_ca_leads_to_either_root():
    older = make_ca("CN=older")
    chain = [make_leaf(ROOT), make_ca(issuer=older, key=ROOT.key)]
    assert codes_of_running_pod(chain, ROOT) == codes_of_running_pod(chain, older) == []
    assert codes_of_running_pod(chain, make_ca("CN=other")) == ["untrusted-chain"]


def test_containers_that_ended_with_their_node_do_not_show_a_mounted_volume():
    def progress(has_sandbox):
        status = {
            "phase": "Running",
            "conditions": [{"type": "PodReadyToStartContainers", "status": has_sandbox}],
            "containerStatuses": [{"state": {"terminated": {"exitCode": 255}}}],
        }
        return progress_of(pod() | {"status": status})

    assert (progress("False"), progress("True")) == (Progress.MOUNTING, Progress.MOUNTED)
