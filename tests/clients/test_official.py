import pytest

import k8scerts

kubernetes = pytest.importorskip("kubernetes")
MERGE = "application/merge-patch+json"


@pytest.fixture
def client(server):
    with kubernetes.config.new_client_from_config(str(server.kubeconfig_file())) as client:
        yield client


def test_objects_list_items_and_watch_events_become_models(client, work):
    api = kubernetes.client.CertificatesV1Api(client)
    (item,) = api.list_certificate_signing_request().items
    stream = kubernetes.watch.Watch().stream(api.list_certificate_signing_request)
    event = next(stream)
    stream.close()
    for handed in (api.read_certificate_signing_request("csr"), item, event, event["object"]):
        assert k8scerts.from_client(handed) == work.csr


@pytest.mark.parametrize("by", ["replace", "patch"])
def test_a_csr_is_written_back(client, work, by):
    if by == "patch":  # Release 35 has no other way to choose the kind of patch.
        client.set_default_header("Content-Type", MERGE)
    api, csr = kubernetes.client.CertificatesV1Api(client), work.csr
    for act in (work.approve, work.sign):
        outcome = act(csr)
        write = getattr(api, f"{by}_certificate_signing_request_{outcome.subresource}")
        csr = k8scerts.from_client(write("csr", outcome.patch if by == "patch" else outcome.body))
    assert (csr, csr.state) == (work.current(csr), "Approved,Issued")


def test_pod_requests_and_bundles_go_through_typed_models_or_as_custom_objects(client, work):
    api = kubernetes.client.CertificatesV1Api(client)
    if hasattr(api, "list_cluster_trust_bundle"):
        (bundle,) = api.list_cluster_trust_bundle().items
        (pcr,) = api.list_namespaced_pod_certificate_request("default").items
        body = work.sign(k8scerts.from_client(pcr)).body
        answer = api.replace_namespaced_pod_certificate_request_status("pcr", "default", body)
    else:
        custom, group = kubernetes.client.CustomObjectsApi(client), ("certificates.k8s.io", "v1")
        bundle = custom.get_cluster_custom_object(*group, "clustertrustbundles", "roots")
        where = *group, "default", "podcertificaterequests", "pcr"
        pcr = custom.get_namespaced_custom_object(*where)
        body = work.sign(k8scerts.from_client(pcr)).body
        answer = custom.replace_namespaced_custom_object_status(*where, body)
    assert (k8scerts.from_client(bundle), k8scerts.from_client(pcr)) == (work.bundle, work.pcr)
    assert k8scerts.from_client(answer) == work.current(work.pcr)
    assert work.current(work.pcr).state == "Issued"


def test_a_typed_model_of_an_older_version_keeps_its_version(work):
    models = kubernetes.client
    spec = models.V1beta1ClusterTrustBundleSpec(trust_bundle=work.bundle.spec.trust_bundle)
    bundle = k8scerts.from_client(models.V1beta1ClusterTrustBundle(spec=spec))
    assert (bundle.api_version, bundle.spec) == ("certificates.k8s.io/v1beta1", work.bundle.spec)
    with pytest.raises(k8scerts.DecodeError, match="Pod"):
        k8scerts.from_client(models.V1Pod())
