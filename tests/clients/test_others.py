import asyncio
import importlib

import pytest

import k8scerts

# Some of these clients leave their sockets to the garbage collector, or use what is deprecated.
pytestmark = pytest.mark.filterwarnings("ignore")
MERGE = "application/merge-patch+json"


@pytest.mark.parametrize("by", ["replace", "patch"])
def test_kubernetes_asyncio(server, work, by):
    kubernetes = pytest.importorskip("kubernetes_asyncio")

    async def write(method, outcome, *where):
        if by == "patch":
            return k8scerts.from_client(await method(*where, outcome.patch, _content_type=MERGE))
        return k8scerts.from_client(await method(*where, outcome.body))

    async def main():
        async with await kubernetes.config.new_client_from_config(
            str(server.kubeconfig_file())
        ) as client:
            api = kubernetes.client.CertificatesV1Api(client)
            (csr,) = (await api.list_certificate_signing_request()).items
            (pcr,) = (await api.list_namespaced_pod_certificate_request("default")).items
            (bundle,) = (await api.list_cluster_trust_bundle()).items
            csr, pcr, bundle = map(k8scerts.from_client, (csr, pcr, bundle))
            assert (csr, pcr, bundle) == (work.csr, work.pcr, work.bundle)
            for act in (work.approve, work.sign):
                outcome = act(csr)
                method = getattr(api, f"{by}_certificate_signing_request_{outcome.subresource}")
                csr = await write(method, outcome, "csr")
            method = getattr(api, f"{by}_namespaced_pod_certificate_request_status")
            return csr, await write(method, work.sign(pcr), "pcr", "default")

    csr, pcr = asyncio.run(main())
    assert (csr, pcr) == (work.current(csr), work.current(pcr))
    assert (csr.state, pcr.state) == ("Approved,Issued", "Issued")


@pytest.mark.parametrize("by", ["replace", "patch"])
def test_lightkube(server, work, by):
    lightkube = pytest.importorskip("lightkube")
    resources = importlib.import_module("lightkube.resources.certificates_v1")
    client = lightkube.Client(
        lightkube.KubeConfig.from_file(server.kubeconfig_file()), namespace="default"
    )

    def write(outcome):
        request = outcome.request
        kind = getattr(getattr(resources, request.kind), outcome.subresource.title())
        if by == "replace":
            return k8scerts.from_client(client.replace(kind.from_dict(outcome.body)))
        merge = lightkube.types.PatchType.MERGE
        answer = client.patch(kind, request.metadata.name, outcome.patch, patch_type=merge)
        return k8scerts.from_client(answer)

    for obj in (work.csr, work.pcr, work.bundle):
        assert list(map(k8scerts.from_client, client.list(getattr(resources, obj.kind)))) == [obj]
    assert write(work.sign(write(work.approve(work.csr)))).state == "Approved,Issued"
    assert write(work.sign(work.pcr)) == work.current(work.pcr)
    assert work.current(work.pcr).state == "Issued"


def test_kr8s(server, work):
    kr8s = pytest.importorskip("kr8s")
    api = kr8s.api(kubeconfig=str(server.kubeconfig_file()))
    for obj, acts in (
        (work.bundle, []),
        (work.pcr, [work.sign]),
        (work.csr, [work.approve, work.sign]),
    ):
        (handed,) = api.get(obj.plural, namespace="default")
        assert k8scerts.from_client(handed) == obj
        for act in acts:
            outcome = act(k8scerts.from_client(handed))
            handed.patch(outcome.patch, subresource=outcome.subresource)
    assert (work.current(work.csr).state, work.current(work.pcr).state) == (
        "Approved,Issued",
        "Issued",
    )


def test_kopf(work):
    """Writing back is covered by running the kopf example."""
    kopf = pytest.importorskip("kopf")
    for obj in (work.csr, work.pcr, work.bundle):
        assert k8scerts.from_client(kopf.Body(obj.to_dict())) == obj
