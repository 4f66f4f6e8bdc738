"""The entries of a kubeconfig, with the certificates and keys that are embedded in them."""

from collections.abc import Mapping
from typing import Any

import attrs

from k8scerts import _kubeconfig as kubeconfig
from k8scerts.cli.describe._material import Material, read_base64
from k8scerts.pki import Certificate

HIDDEN = ("DATA+OMITTED", "REDACTED")  # what `kubectl config view` prints


@attrs.frozen
class Entry(kubeconfig.Entry):
    """A cluster, a user or a context.

    Attributes:
        embedded: What its `-data` fields hold, by their names without that ending.
    """

    embedded: Mapping[str, Material]

    def chain(self, field: str) -> list[Certificate]:
        """Return the certificates that are embedded for a field."""
        return self.embedded[field].chain if field in self.embedded else []


def entries(body: Any, kind: str) -> list[Entry]:
    """Return the clusters, the users or the contexts of a kubeconfig."""
    return [
        Entry(kind, entry.name, entry.settings, _embedded(entry))
        for entry in kubeconfig.entries(body, kind)
    ]


def _embedded(entry: kubeconfig.Entry) -> dict[str, Material]:
    embedded = {}
    for field in kubeconfig.FILE_FIELDS[entry.kind]:
        text = entry.text(f"{field}-data")
        if text and text not in HIDDEN:
            wanted = "private key" if field == kubeconfig.KEY else "certificate"
            embedded[field] = read_base64(f"{field}-data", text, wanted)
    return embedded
