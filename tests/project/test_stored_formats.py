"""What users stored with a released version must open whole in every later one.

Each file in stored/ was written by the release, or the commit, that it is named after. Never write
one again; add the files of the next release beside them. The stored policy documents are in
tests/policy.
"""

import json
import pickle
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import k8scerts
from k8scerts import cli, signing, testing

STORED = Path(__file__).with_name("stored")


def stored_files(pattern):
    files = sorted(STORED.glob(pattern))
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda file: file.name)


@stored_files("*.pickle")
def test_pickled_models_open_whole(file):
    for model, text in pickle.loads(file.read_bytes()):
        fresh = type(model).from_dict(json.loads(text))
        assert model.to_dict() == json.loads(text)
        assert (model, hash(model), repr(model)) == (fresh, hash(fresh), repr(fresh))


@stored_files("*.pickle")
def test_what_a_pickled_model_had_parsed_still_works(file):
    csr, pcr, *_ = (model for model, _ in pickle.loads(file.read_bytes()))
    assert (k8scerts.validate(csr), k8scerts.validate(pcr)) == ((), ())
    csr.pkcs10.verify()
    assert (csr.chain[0].subject, csr.chain[0].key) == (csr.subject, csr.key)
    assert pcr.chain[0].key == pcr.key


@stored_files("*.rotation.json")
def test_a_rotation_that_was_under_way_is_finished_with_no_gap(file):
    stored = json.loads(file.read_text())
    old, new = (signing.CertificateAuthority(text) for text in stored["authorities"])
    now = datetime.fromisoformat(stored["now"])
    published = {body["metadata"]["name"]: body for body in stored["bundles"]}
    rotator, step, history = signing.Rotator("example.com/mesh"), None, []
    for wait in (0, 15, 23 * 60, 3 * 60, 1, 1):
        now += timedelta(minutes=wait)
        bundles = [k8scerts.from_dict(body) for body in published.values()]
        step = rotator.step({"old.pem": old, "new.pem": new}, bundles, now=now, previous=step)
        history.append((step.ca, {anchor for bundle in bundles for anchor in bundle.anchors}))
        for write in step.writes:
            if write.verb == "delete":
                del published[write.name]
            else:
                body = published[write.name] = write.body("certificates.k8s.io/v1")
                body["metadata"].setdefault("creationTimestamp", f"{now:%FT%TZ}")
    both = {old.anchor, new.anchor}
    assert history[:3] == [(old, both), (new, both), (new, both)]
    assert history[-1] == (new, {new.anchor})


@stored_files("*.toml")
def test_stored_settings_are_read(file, tmp_path):
    (manifest := tmp_path / "csr.json").write_text(json.dumps(testing.make_csr().to_dict()))
    assert cli.main(["validate", "--config", str(file), str(manifest)]) == 0
