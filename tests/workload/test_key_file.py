"""A pod with a read-only root has no folder to write to, on any build of Python."""

import os
import ssl
import sys
import tempfile
from pathlib import Path

import pytest

from k8scerts import PkiError, testing
from k8scerts.workload import _key_file
from tests.support.mesh import DB, WEB, connect

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /proc/self/fd")


@pytest.fixture(autouse=True, params=["as built", "without memfd_create"])
def read_only_root(request, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    if request.param == "without memfd_create":
        monkeypatch.delattr(os, "memfd_create", raising=False)


@pytest.fixture
def files(tmp_path):
    return testing.make_identity(tmp_path / "own", "shop", "web").files()


def load(chain, key):
    _key_file.load_credentials(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), chain, key)


def test_two_pods_talk_through_a_refresh(mesh, web, db):
    contexts = web.client_context(allow=DB), db.server_context(allow=WEB)
    assert connect(*contexts)
    mesh.refresh()
    assert connect(*contexts)


def test_a_chain_may_be_longer_than_a_pipe_usually_holds_and_nothing_stays_open(files):
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    load(files.chain + files.trust * 300, files.key)
    assert len(list(Path("/proc/self/fd").iterdir())) <= descriptors


def test_a_key_that_openssl_refuses_is_an_error_of_ours(files, db):
    with pytest.raises(PkiError, match="OpenSSL"):
        load(files.chain, db.files().key)


def test_without_proc_it_refuses_and_writes_no_key(files, monkeypatch, tmp_path):
    monkeypatch.setattr(_key_file, "_OWN_DESCRIPTORS", tmp_path / "absent")
    with pytest.raises(PkiError, match="/proc is not mounted"):
        load(files.chain, files.key)


def test_another_system_has_it_in_a_private_folder_for_a_moment(files, monkeypatch, tmp_path):
    monkeypatch.setattr(_key_file, "sys", type("Mac", (), {"platform": "darwin"}))
    (tmp_path / "absent").mkdir()
    load(files.chain, files.key)
    assert list((tmp_path / "absent").iterdir()) == []
