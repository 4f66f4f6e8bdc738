from pathlib import Path

import attrs
import yaml

from k8scerts import requesting, testing

EXAMPLES = Path(__file__).parents[2] / "examples"
WEB, SPIFFE = "example.com/web", "example.com/spiffe"


def deployed(name):
    return list(yaml.safe_load_all((EXAMPLES / "deploy" / f"{name}.yaml").read_text()))


def mount(pod, folder):
    """Both volumes of a pod of workload.yaml, with the trust file linked beside the key."""
    trust = pod.mount(folder.with_name(f"{folder.name}-trust"), "trust")
    (pod.mount(folder, "identity") / "trust.pem").symlink_to(trust / "trust.pem")
    return folder


def write_ca(file, now, **options):
    """With its key, and in one step, as a kubelet replaces a file."""
    ca = testing.make_ca(now=now, key=(key := requesting.generate_key()), **options)
    (draft := file.with_suffix(".part")).write_text(requesting.Credential(key, ca.pem).bundle_pem)
    draft.replace(file)
    return ca


def ask_for(cluster, host="web.shop.svc", name=""):
    request = testing.make_csr(
        host,
        signer_name=WEB,
        usages=["digital signature", "server auth"],
        dns_names=[host],
        name=name,
    )
    return cluster.create(
        request, user=with_every_right(testing.service_account_user("shop", "web"))
    )


def with_every_right(user):
    """The clusters of these tests have only the roles of the program under test."""
    return attrs.evolve(user, groups=[*user.groups, "system:masters"])


def current(cluster, obj):
    return cluster.get(type(obj), obj.metadata.name, obj.metadata.namespace)
