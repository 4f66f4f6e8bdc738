"""The recorded verdicts of Kubernetes. docs/kubernetes.md says where they come from."""

import functools
import gzip
import json
from pathlib import Path

from k8scerts.pki.reading import _pem as pem

FOLDER = Path(__file__).parent.parent / "conformance" / "cases"


@functools.cache
def load():
    files = sorted(FOLDER.glob("*.jsonl.gz"))
    return [
        json.loads(line)
        for file in files
        for line in gzip.decompress(file.read_bytes()).splitlines()
    ]


def faults(pairs):
    """Errors compare as a set of field and type. Kubernetes writes some indexes after a dot."""
    return sorted({f"{field.replace('.[', '[')} {kind}" for field, kind in pairs})


@functools.cache
def der_samples():
    """Every distinct certificate and request in the cases, sound or not."""
    texts = set()
    for case in load():
        for part in map(case.get("object", {}).get, ("spec", "status")):
            values = part.values() if isinstance(part, dict) else ()
            texts.update(v.encode() for v in values if isinstance(v, str) and len(v) < 10_000)
    return sorted({block.der for text in texts for block in pem.blocks(pem.unbase64(text) or text)})
