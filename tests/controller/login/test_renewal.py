"""Credentials that change, expire or fail while a controller runs."""

import asyncio
import json
import os
import time
from datetime import UTC, datetime, timedelta

import pytest

from k8scerts import UserInfo, testing
from k8scerts.controller.login import _login
from tests.support import plugins
from tests.support.controllers import RULES, CSRController, errors, replace
from tests.support.examples import WEB, ask_for, current
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def no_gaps(monkeypatch):
    monkeypatch.setattr(_login, "_CHECK_EVERY", 0)
    monkeypatch.setattr(_login, "_LEAST_GAP", 0)


@pytest.fixture
def token(server):
    """Return the token of a new administrator."""

    def token(name):
        user = UserInfo(username=name, groups=testing.ADMIN.groups)
        return server.kubeconfig(user)["users"][0]["user"]["token"]

    return token


@pytest.fixture
def write_config(server, tmp_path):
    def write_config(user, **cluster):
        config = server.kubeconfig()
        config["users"][0]["user"] = user
        config["clusters"][0]["cluster"] |= cluster
        return replace(tmp_path / "config", json.dumps(config))

    return write_config


@pytest.fixture
def run_as(start, write_config):
    approver = CSRController(WEB, RULES, None)
    return lambda user, **options: start(approver, kubeconfig=write_config(user), **options)


@pytest.fixture
def approver(server, cluster):
    """Make a request, and return who approves it."""

    def approver():
        request = ask_for(cluster)
        eventually(lambda: current(cluster, request).state == "Approved")
        path = request.metadata.name
        return eventually(lambda: [r.username for r in server.requests if r.name == path])[-1]

    return approver


def test_a_token_file_is_followed_and_a_faulty_one_is_passed_over(
    run_as, token, approver, tmp_path, caplog
):
    file = replace(tmp_path / "token", token("first"))
    run_as({"tokenFile": "token"})
    assert approver() == "first"
    file.unlink()
    assert [approver(), approver()] == ["first", "first"]
    assert caplog.text.count("the last good login stays in use") == 1
    replace(file, token("second") + "\n")
    assert approver() == "second"


def test_a_new_token_in_the_kubeconfig_is_used_but_never_another_server(
    run_as, write_config, token, approver, caplog
):
    run_as({"token": token("first")})
    write_config({"token": token("second")})
    assert approver() == "second"
    write_config({"token": token("third")}, server="https://127.0.0.1:1")
    assert approver() == "second"
    assert "another server now" in caplog.text


def test_a_plugin_is_asked_again_when_its_token_expires(run_as, token, approver, tmp_path):
    gone = f"{datetime.now(UTC) - timedelta(seconds=1):%FT%TZ}"
    first = {"status": {"token": token("first"), "expirationTimestamp": gone}}
    run_as(plugins.plugin(tmp_path, first, {"status": {"token": token("second")}}))
    assert [approver(), approver()] == ["second", "second"]
    assert len(plugins.runs(tmp_path)) == 2


def test_after_a_401_the_call_is_sent_again_with_a_new_token(run_as, token, approver, tmp_path):
    answers = [{"status": {"token": text}} for text in ("revoked", token("second"))]
    loop = run_as(plugins.plugin(tmp_path, *answers))
    assert (approver(), errors(loop)) == ("second", {})


@pytest.mark.parametrize(("fault", "line"), [("fail", "exit code 1"), ("hang", "in 3 seconds")])
def test_a_plugin_that_fails_or_hangs_is_asked_again_and_nothing_is_sent_meanwhile(
    run_as, server, token, approver, tmp_path, caplog, fault, line
):
    user = plugins.plugin(tmp_path, fault, {"status": {"token": token("second")}})
    run_as(user, deadline=timedelta(seconds=3))
    assert approver() == "second"
    assert line in caplog.text
    assert {request.username for request in server.requests} == {"second"}


def test_an_oidc_token_is_refreshed_once_and_saved_for_kubectl(write_config):
    fresh = plugins.web_token(time.time() + 3600)

    async def headers_twice(login):
        return [(await login.access()).headers for _ in range(2)]

    with plugins.oidc_provider(fresh) as issuer:
        user = plugins.oidc_user(issuer, id_token=plugins.web_token(1), refresh_token="first")
        (file := write_config(user)).chmod(0o600)
        sent = asyncio.run(headers_twice(_login.Login(file)))
    assert sent == [(("Authorization", f"Bearer {fresh}"),)] * 2
    saved = json.loads(file.read_text())["users"][0]["user"]
    assert saved == plugins.oidc_user(issuer, id_token=fresh, refresh_token="second")
    assert [path.stat().st_mode & 0o777 for path in file.parent.iterdir()] == [0o600]


def test_a_namesake_in_a_later_file_does_not_stand_in_for_the_user(write_config, token, tmp_path):
    later = write_config({"token": token("production")}).rename(tmp_path / "later")
    first = write_config({"token": (staging := token("staging"))})
    login = _login.Login(f"{first}{os.pathsep}{later}")
    first.write_text("")
    assert staging in str(asyncio.run(login.access()).headers)
