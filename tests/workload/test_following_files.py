import shutil
import ssl

import pytest

from k8scerts import ArgumentError, PkiError, workload
from k8scerts.requesting import Credential
from tests.support.mesh import DB, WEB, connect, identity_in


def leaves(client_context, server_context):
    return {end.getpeercert(binary_form=True) for end in connect(client_context, server_context)}


def test_the_same_contexts_work_through_a_refresh_and_a_change_of_ca(mesh, web, db):
    contexts = web.client_context(allow=DB), db.server_context(allow=WEB)
    seen = leaves(*contexts)
    for change in (mesh.refresh, mesh.change_ca):
        change()
        seen |= leaves(*contexts)
    assert len(seen) == 6


def test_an_anchor_that_has_left_the_file_is_trusted_no_more(mesh, db, tmp_path):
    thief = shutil.copytree(folder := mesh.start("web"), tmp_path / "thief")
    client = workload.Identity(thief / "identity", trust=folder / "trust/trust.pem")
    contexts = client.client_context(allow=DB), db.server_context(allow=WEB)
    assert connect(*contexts)
    mesh.change_ca()
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(*contexts)


def test_the_key_and_the_chain_may_be_separate_files(mesh, web):
    folder = mesh.start("db", keyPath="tls.key", certificateChainPath="tls.crt")
    server = identity_in(folder, key="tls.key", chain="tls.crt").server_context(allow=WEB)
    before = leaves(web.client_context(allow=DB), server)
    mesh.refresh()
    assert before.isdisjoint(leaves(web.client_context(allow=DB), server))


def test_files_that_change_while_openssl_reads_them_are_not_mixed(mesh, web, monkeypatch):
    folder = mesh.start("db", keyPath="tls.key", certificateChainPath="tls.crt")
    server = identity_in(folder, key="tls.key", chain="tls.crt").server_context(allow=WEB)
    client, load = web.client_context(allow=DB), ssl.SSLContext.load_cert_chain

    def change_first(context, *files, **options):
        monkeypatch.undo()
        mesh.change_ca()  # The old anchors are loaded, and the new key is about to be.
        load(context, *files, **options)

    mesh.refresh()
    monkeypatch.setattr(ssl.SSLContext, "load_cert_chain", change_first)
    server_end = server.wrap_bio(ssl.MemoryBIO(), ssl.MemoryBIO(), server_side=True)
    assert server_end.context.get_ca_certs(binary_form=True) == [mesh.ca.anchor.der]
    assert connect(client, server)


@pytest.mark.parametrize("name", ["identity/credentials.pem", "trust/trust.pem"])
@pytest.mark.parametrize("content", [None, b"", b"-----BEGIN CERTIFICATE-----\n", b"\xff\xfe"])
def test_faulty_files_are_logged_once_and_the_last_good_stay(mesh, web, caplog, name, content):
    identity = identity_in(folder := mesh.start("db"))
    contexts = web.client_context(allow=DB), identity.server_context(allow=WEB)
    before, file = leaves(*contexts), (folder / name).resolve()
    file.unlink()
    if content is not None:
        file.write_bytes(content)
    assert leaves(*contexts) == leaves(*contexts) == before
    (record,) = caplog.records
    assert "the last good files stay in use" in record.message
    assert name in record.message
    mesh.change_ca()
    assert before.isdisjoint(leaves(*contexts))


def test_files_are_equal_until_the_kubelet_writes_others(mesh, web):
    first = web.files()
    assert first == web.files()
    assert Credential.from_pem(first.key, first.chain).chain[0].is_signed_by(mesh.ca.certificate)
    assert first.trust.decode() == mesh.ca.anchor.pem
    assert "KEY" not in repr(first)
    mesh.refresh()
    assert first != web.files()


def test_a_missing_file_at_the_start_is_named(tmp_path):
    with pytest.raises(PkiError, match=r"trust\.pem"):
        workload.Identity(tmp_path)


def test_a_key_of_another_leaf_is_refused_at_the_start(mesh):
    with pytest.raises(PkiError, match=r"credentials\.pem"):
        identity_in(
            mesh.start("db", keyPath="key", certificateChainPath="credentials.pem"),
            key=mesh.start("web", keyPath="key") / "identity/key",
            chain="credentials.pem",
        )


@pytest.mark.parametrize("options", [{"key": "k"}, {"chain": "c"}, {"trust": 3}])
def test_paths_that_make_no_sense_are_refused(tmp_path, options):
    with pytest.raises(ArgumentError):
        workload.Identity(tmp_path, **options)
