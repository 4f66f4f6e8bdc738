"""`k8scerts create`: a valid manifest, ready for `kubectl apply -f -`."""

import argparse
import re
import sys
from datetime import datetime
from typing import Any

import attrs

from k8scerts import bundles, lint, requesting
from k8scerts.apiserver import least_role
from k8scerts.apiserver._internal import cluster_role_binding
from k8scerts.bundles import DropReason
from k8scerts.cli.input._key_material import read_small_file
from k8scerts.cli.input._objects import shown_name
from k8scerts.cli.output._formats import to_json
from k8scerts.cli.output._manifests import to_yaml
from k8scerts.cli.output._terminal import inert
from k8scerts.errors import ArgumentError, InvalidError, PkiError
from k8scerts.models import ClusterTrustBundle, ObjectMeta, Usage
from k8scerts.models._internal import RULES
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    path_segment_fault,
    served_versions,
)

_LOST_ANCHORS = (DropReason.DAMAGED, DropReason.LIMITED_TRUST)


def run(flags: argparse.Namespace, now: datetime) -> int:
    make = {"csr": _csr, "bundle": _bundle, "role": _role}[flags.kind]
    try:
        bodies = make(flags)
    except (InvalidError, PkiError) as error:
        sys.stderr.writelines(f"{inert(line)}\n" for line in f"k8scerts: {error}".splitlines())
        return 1
    for report in lint.check_manifests(bodies, now=now, release=_release(flags)):
        for fault in report.errors:
            _note(f"error: {fault}")
        for warning in report.warnings:
            _note(f"warning: {warning}")
        if report.errors:
            return 1
    if flags.output == "json":
        whole = (
            bodies[0] if len(bodies) == 1 else {"apiVersion": "v1", "kind": "List", "items": bodies}
        )
        sys.stdout.write(to_json(whole))
    else:
        sys.stdout.write(to_yaml(bodies))
    return 0


def _release(flags: argparse.Namespace) -> Release:
    version = getattr(flags, "kubernetes_version", None) or str(DEFAULT_RELEASE)
    return Release(version, dict(getattr(flags, "feature_gates", ())))


def _note(text: str) -> None:
    sys.stderr.write(f"k8scerts: {inert(text)}\n")


def _csr(flags: argparse.Namespace) -> list[dict[str, Any]]:
    rules = RULES.get(flags.signer)
    usual = rules and rules.required_usages and [Usage.DIGITAL_SIGNATURE, *rules.required_usages]
    if not (usages := flags.usage or usual):
        raise ArgumentError(
            'this signer has no usual usages, so name them, like --usage "server auth"'
        )
    csr = requesting.wrap_csr(
        read_small_file(flags.file),
        signer_name=flags.signer,
        usages=dict.fromkeys(usages),
        name=flags.name,
        expiration_seconds=flags.expiration_seconds,
    )
    if not flags.name:  # `kubectl apply` takes no generateName.
        name = "-".join(re.findall("[a-z0-9]+", csr.subject.common_name.lower()))[:63].rstrip("-")
        if not name:
            raise ArgumentError("the request has no common name to be named after, so give --name")
        csr = attrs.evolve(csr, metadata=ObjectMeta(name=name))
    return [csr.to_dict()]


def _bundle(flags: argparse.Namespace) -> list[dict[str, Any]]:
    release = _release(flags)
    if not (versions := served_versions(ClusterTrustBundle.kind, release.minor)):
        raise ArgumentError(f"Kubernetes {release} has no ClusterTrustBundle")
    anchors = bundles.collect_anchors(map(read_small_file, flags.files))
    for dropped in anchors.dropped:
        _note(f"{shown_name(flags.files[dropped.source - 1])}: left out: {dropped.detail}")
    if any(dropped.reason in _LOST_ANCHORS for dropped in anchors.dropped):
        raise PkiError("the bundle would lack an anchor that was meant to be in it")
    built = bundles.build(
        flags.name, anchors.certificates, signer_name=flags.signer, labels=dict(flags.label)
    )
    return [built.bundle.to_version(versions[0]).to_dict()]


def _role(flags: argparse.Namespace) -> list[dict[str, Any]]:
    role = least_role(flags.duty, flags.signer, name=flags.name)
    if fault := path_segment_fault(name := role["metadata"]["name"]):
        raise ArgumentError(f"--name: {fault}")
    subjects = [
        {"kind": "ServiceAccount", "namespace": namespace, "name": account}
        for namespace, account in flags.service_account
    ]
    return [role, cluster_role_binding(name, subjects)] if subjects else [role]
