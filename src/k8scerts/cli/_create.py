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
    path_segment_problem,
    served_versions,
)

_LOST_ANCHORS = (DropReason.DAMAGED, DropReason.LIMITED_TRUST)
_LONGEST_MADE_NAME = 63


def run(flags: argparse.Namespace, now: datetime) -> int:
    """Print the manifests and return 0, or return 1 if they would be invalid.

    Raises:
        ArgumentError: The flags are wrong, or a file cannot be read.
    """
    make = {"csr": _csr, "bundle": _bundle, "role": _role}[flags.kind]
    try:
        bodies = make(flags)
    except (InvalidError, PkiError) as error:
        sys.stderr.writelines(f"{inert(line)}\n" for line in f"k8scerts: {error}".splitlines())
        return 1
    for report in lint.check_manifests(bodies, now=now, release=_release(flags)):
        for field_error in report.errors:
            _note(f"error: {field_error}")
        for warning in report.warnings:
            _note(f"warning: {warning}")
        if report.errors:
            return 1
    sys.stdout.write(_formatted(bodies, flags.output))
    return 0


def _formatted(bodies: list[dict[str, Any]], output: str) -> str:
    if output == "yaml":
        return to_yaml(bodies)
    if len(bodies) == 1:
        return to_json(bodies[0])
    return to_json({"apiVersion": "v1", "kind": "List", "items": bodies})


def _release(flags: argparse.Namespace) -> Release:
    """Return the release to write for. Only `create bundle` has flags that choose one."""
    version = getattr(flags, "kubernetes_version", None) or str(DEFAULT_RELEASE)
    return Release(version, dict(getattr(flags, "feature_gates", ())))


def _note(text: str) -> None:
    sys.stderr.write(f"k8scerts: {inert(text)}\n")


def _csr(flags: argparse.Namespace) -> list[dict[str, Any]]:
    usages = flags.usage or _usual_usages(flags.signer)
    csr = requesting.wrap_csr(
        read_small_file(flags.file),
        signer_name=flags.signer,
        usages=dict.fromkeys(usages),
        name=flags.name,
        expiration_seconds=flags.expiration_seconds,
    )
    if not flags.name:  # `kubectl apply` takes no generateName.
        csr = attrs.evolve(csr, metadata=ObjectMeta(name=_name_from(csr.subject.common_name)))
    return [csr.to_dict()]


def _usual_usages(signer: str) -> list[str]:
    """Return the usages to ask of a built-in signer. Raise `ArgumentError` if none are usual."""
    rules = RULES.get(signer)
    if not rules or not rules.required_usages:
        raise ArgumentError(
            'this signer has no usual usages, so name them, like --usage "server auth"'
        )
    return [Usage.DIGITAL_SIGNATURE, *rules.required_usages]


def _name_from(common_name: str) -> str:
    """Return a name for an object, such as `system-node-a` for `system:node:a`."""
    words = re.findall("[a-z0-9]+", common_name.lower())
    if not words:
        raise ArgumentError("the request has no common name to be named after, so give --name")
    return "-".join(words)[:_LONGEST_MADE_NAME].rstrip("-")


def _bundle(flags: argparse.Namespace) -> list[dict[str, Any]]:
    release = _release(flags)
    versions = served_versions(ClusterTrustBundle.kind, release.minor)
    if not versions:
        raise ArgumentError(f"Kubernetes {release} has no ClusterTrustBundle")
    anchors = bundles.collect_anchors(map(read_small_file, flags.files))
    for dropped in anchors.dropped:
        file = flags.files[dropped.source - 1]  # The sources are counted from 1.
        _note(f"{shown_name(file)}: left out: {dropped.detail}")
    if any(dropped.reason in _LOST_ANCHORS for dropped in anchors.dropped):
        raise PkiError("the bundle would lack an anchor that was meant to be in it")
    built = bundles.build(
        flags.name, anchors.certificates, signer_name=flags.signer, labels=dict(flags.label)
    )
    return [built.bundle.to_version(versions[0]).to_dict()]


def _role(flags: argparse.Namespace) -> list[dict[str, Any]]:
    role = least_role(flags.duty, flags.signer, name=flags.name)
    name = role["metadata"]["name"]
    if fault := path_segment_problem(name):
        raise ArgumentError(f"--name: {fault}")
    if not flags.service_account:
        return [role]
    subjects = [
        {"kind": "ServiceAccount", "namespace": namespace, "name": account}
        for namespace, account in flags.service_account
    ]
    return [role, cluster_role_binding(name, subjects)]
