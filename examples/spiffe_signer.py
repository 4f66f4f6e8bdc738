"""Give pods SPIFFE certificates, publish the trust anchors, and rotate the CA with no gap.

With an empty store, it makes its own CA, and the next one in good time. If you put a CA of your
own there, it makes none, and warns you when the next is due. It needs k8scerts[controller].
deploy/spiffe-signer.yaml runs it in a cluster.
"""

import argparse
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import k8scerts
from k8scerts import controller, policy, signing, validation

OPTIONS = {  # the type, the default, and the help
    "signer": (str, "example.com/spiffe", "the signer's name"),
    "hours": (int, 24, "the longest life of a pod's certificate"),
    "refresh-fraction": (float, 0.5, "the part of that life after which the kubelet asks again"),
    "ca-days": (int, 90, "the life of each CA that it makes"),
    "propagation-minutes": (int, 10, "how long a new anchor is published before its CA signs"),
    "policy": (Path, None, "a policy document with podRules; by default, every pod gets its ID"),
    "stolen": (Path, None, "certificates of CAs whose keys have leaked"),
}


def faults(options: argparse.Namespace) -> Iterator[str]:
    """The library refuses these too, but it does not know the flags' names."""
    yield from map(str, validation.validate_signer_name(options.signer, field="--signer"))
    if options.hours < 1:
        yield "--hours must be at least 1, which is the shortest that Kubernetes takes"
    if not 0 < options.refresh_fraction < 1:
        yield "--refresh-fraction must be between 0 and 1"
    if options.propagation_minutes < 2:
        yield "--propagation-minutes must be at least 2, since a kubelet can take 83 seconds"
    rotation_minutes = (options.hours + 2) * 60 + options.propagation_minutes
    if options.ca_days * 24 * 60 < 3 * rotation_minutes:
        yield "--ca-days is too short: a rotation must fit into the last third of a CA's life"


def make_signer(options: argparse.Namespace) -> controller.PodController:
    lifetime = timedelta(hours=options.hours)
    rotator = signing.Rotator(
        options.signer,
        leaf_lifetime=lifetime,
        ca_lifetime=timedelta(days=options.ca_days),
        ca_name=options.trust_domain,
        propagation=timedelta(minutes=options.propagation_minutes),
        stolen=options.stolen.read_bytes() if options.stolen else (),
    )
    rules = options.policy or policy.SpiffePolicy(options.trust_domain, lifetime=lifetime)
    return controller.PodController(
        rotator, rules, options.store, refresh_fraction=options.refresh_fraction
    )


def main() -> None:
    flags = controller.parser(__doc__)
    flags.add_argument("trust_domain", help="such as corp.example")
    flags.add_argument("store", help="of the CAs: a folder, or secret:NAMESPACE/NAME")
    for name, (read, default, text) in OPTIONS.items():
        shown = "" if default is None else " (default: %(default)s)"
        flags.add_argument(f"--{name}", type=read, default=default, help=text + shown)
    options = flags.parse_args()
    for fault in faults(options):
        flags.error(fault)

    try:
        signer = make_signer(options)
    except (OSError, OverflowError, k8scerts.K8sCertsError) as error:
        flags.error(str(error))
    controller.run(signer, options)


if __name__ == "__main__":
    main()
