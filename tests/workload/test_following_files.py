import shutil
import ssl
from datetime import UTC, datetime
from pathlib import Path

import pytest

from k8scerts import ArgumentError, PkiError, testing, workload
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


def test_a_key_and_a_chain_from_either_side_of_a_refresh_are_read_again(
    mesh, web, monkeypatch, caplog
):
    folder = mesh.start("db", keyPath="tls.key", certificateChainPath="tls.crt")
    server = identity_in(folder, key="tls.key", chain="tls.crt").server_context(allow=WEB)
    client, open_file, chains = web.client_context(allow=DB), Path.open, []

    def refresh_before_the_chain(path, *arguments, **options):
        if path.name == "tls.crt" and len(chains) < 2:
            chains.append(path)
            with monkeypatch.context() as plain:  # The simulated kubelet opens files too.
                plain.setattr(Path, "open", open_file)
                mesh.refresh()
        return open_file(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refresh_before_the_chain)
    own = connect(client, server)[0].getpeercert(binary_form=True)
    assert ssl.DER_cert_to_PEM_cert(own) == (folder / "identity/tls.crt").read_text()
    assert not caplog.records


FAULTY = [None, b"-----BEGIN CERTIFICATE-----\n", b"\xff\xfe"]


def damage(file, content):
    (file := file.resolve()).unlink()
    if content is not None:
        file.write_bytes(content)


@pytest.mark.parametrize("name", ["identity/credentials.pem", "trust/trust.pem"])
@pytest.mark.parametrize("content", FAULTY)
def test_faulty_files_are_logged_once_and_the_last_good_stay(mesh, web, caplog, name, content):
    identity = identity_in(folder := mesh.start("db"))
    contexts = web.client_context(allow=DB), identity.server_context(allow=WEB)
    before = leaves(*contexts)
    damage(folder / name, content)
    assert leaves(*contexts) == leaves(*contexts) == before
    (record,) = caplog.records
    assert "the last good files stay in use" in record.message
    assert name in record.message
    mesh.change_ca()
    assert before.isdisjoint(leaves(*contexts))


@pytest.mark.parametrize("content", [*FAULTY, b""])
def test_a_withdrawn_ca_goes_while_the_credentials_are_broken(tmp_path, content):
    stolen = testing.make_ca("stolen", now=datetime.now(UTC))
    db, web = (testing.make_identity(tmp_path / name, "shop", name) for name in ("db", "web"))
    thief, ours = testing.make_identity(tmp_path / "x", "shop", "web", ca=stolen), db.files().trust
    (tmp_path / "x/trust.pem").write_bytes(ours)
    (tmp_path / "db/trust.pem").write_bytes(ours + stolen.pem.encode())
    server = db.server_context(allow=WEB)
    assert connect(thief.client_context(allow=DB), server)

    damage(tmp_path / "db/credentials.pem", content)
    (tmp_path / "db/trust.pem").write_bytes(ours)
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(thief.client_context(allow=DB), server)
    assert connect(web.client_context(allow=DB), server)
    assert db.files().trust == ours


@pytest.mark.parametrize("content", [b"", b"\n"])
def test_an_empty_trust_file_trusts_nobody_and_is_logged(mesh, web, caplog, content):
    identity = identity_in(folder := mesh.start("db"))
    contexts = web.client_context(allow=DB), identity.server_context(allow=WEB)
    damage(folder / "trust/trust.pem", content)
    for server in (contexts[1], identity_in(folder).server_context(allow=WEB)):
        with pytest.raises(ssl.SSLCertVerificationError):
            connect(contexts[0], server)
    assert "trust.pem is empty, so nobody is trusted" in caplog.text
    assert mesh.ca.pem.encode() not in identity.files().trust
    mesh.change_ca()
    assert connect(*contexts)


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
