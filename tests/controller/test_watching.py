"""Watches that end, are cut or go silent, and a server whose versions go back."""

import asyncio
import json

import aiohttp
import pytest

from k8scerts.controller import _api, _backlog, _streams, _watcher
from tests.support.controllers import RULES, CSRController, errors, is_issued, metrics
from tests.support.examples import WEB, ask_for
from tests.support.relays import Relay
from tests.support.waiting import eventually


def count(server, verb):
    return sum(request.verb == verb for request in server.requests)


@pytest.fixture
def balancer(server):
    with Relay(int(server.url.rpartition(":")[2])) as relay:
        yield relay


@pytest.fixture
def start_behind(balancer, start, server, ca):
    def start_behind():
        kubeconfig = server.kubeconfig()
        kubeconfig["clusters"][0]["cluster"]["server"] = f"https://{balancer.address}"
        loop = start(CSRController(WEB, RULES, ca), kubeconfig=kubeconfig)
        eventually(lambda: loop.is_ready)
        return loop

    return start_behind


def test_a_failed_list_backs_off_with_jitter(start, server, ca, monkeypatch):
    ranges = []
    monkeypatch.setattr(_watcher.random, "uniform", lambda *ends: ranges.append(ends) or 0)
    server.fail(500, verb="list", times=7)
    loop = start(CSRController(WEB, RULES, ca))
    eventually(lambda: loop.is_ready)
    assert ranges == [(most / 2, most) for most in (1, 2, 4, 8, 16, 30, 30)]


def test_an_idle_controller_goes_on_from_its_last_version(start_behind, server, monkeypatch):
    monkeypatch.setattr(_api, "WATCH_SECONDS", 1)
    loop = start_behind()
    eventually(lambda: count(server, "watch") >= 3)
    assert is_issued(server.cluster, ask_for(server.cluster))
    assert (count(server, "list"), errors(loop)) == (1, {})


def test_a_cut_watch_is_opened_again_and_is_no_failure(
    start_behind, balancer, server, monkeypatch, caplog
):
    monkeypatch.setattr(_watcher, "_SHORTEST_WATCH", 0)
    loop = start_behind()
    for _ in range(3):
        balancer.cut()
        name = ask_for(server.cluster).metadata.name
        eventually(lambda: f"issued request={name!r}" in caplog.text)  # noqa: B023
    assert (count(server, "list"), errors(loop), loop.is_ready) == (1, {}, True)


def test_watches_that_all_end_at_once_are_a_failure(start_behind, balancer, caplog, monkeypatch):
    monkeypatch.setattr(_api, "WATCH_SECONDS", 1)
    monkeypatch.setattr(_watcher, "_SHORTEST_WATCH", 3600)
    start_behind()
    assert eventually(lambda: "each watch ends as soon as it has begun" in caplog.text)


def test_a_silent_watch_is_given_up(start_behind, balancer, cluster, caplog, monkeypatch):
    assert _api.WATCH_SECONDS < _api._SILENCE < 60
    monkeypatch.setattr(_api, "_SILENCE", 3)
    start_behind()
    balancer.go_silent()
    assert is_issued(cluster, ask_for(cluster))
    assert "the server was silent" in caplog.text


def test_what_it_cannot_see_is_absent_from_the_metrics(start, server, ca):
    server.fail(500, verb="list", times=1000)
    assert metrics(start(CSRController(WEB, RULES, None))).keys() <= {
        "calls_left_behind",
        'errors_total{cause="500"}',
        'errors_created{cause="500"}',
    }


@pytest.fixture
def from_the_future(monkeypatch):
    """The first list seems to come from before a restore, when the versions were higher."""
    items, lists = _api.Api.items, []

    async def raised(self, path, metadata, **query):
        lists.append(path)
        more = 1000 if len(lists) == 1 else 0
        async for item in items(self, path, metadata, **query):
            yield item | {"metadata": with_more(item["metadata"], more)}
        metadata.update(with_more(metadata, more))

    def with_more(metadata, more):
        return metadata | {"resourceVersion": str(int(metadata["resourceVersion"]) + more)}

    monkeypatch.setattr(_api.Api, "items", raised)


def test_after_a_restore_a_waiting_request_is_read_again(start, cluster, ca, from_the_future):
    request = ask_for(cluster)
    start(CSRController(WEB, RULES, ca))
    assert is_issued(cluster, request)


def test_a_watch_that_ends_early_is_not_resumed_from_the_future(
    start_behind, cluster, from_the_future, monkeypatch
):
    monkeypatch.setattr(_api, "WATCH_SECONDS", 1)
    start_behind()
    assert is_issued(cluster, ask_for(cluster))


def test_a_fresh_list_wins_over_a_higher_version_but_not_over_a_later_one():
    def body(name, version):
        return {"metadata": {"uid": name, "resourceVersion": str(version)}}

    async def listed():
        backlog.observe(body("written meanwhile", 901))
        for name in ("restored", "written meanwhile"):
            yield body(name, 5)

    backlog = _backlog.Backlog(CSRController(WEB, RULES, None), None, 0, 1)
    for name in ("restored", "written meanwhile", "gone"):
        backlog.observe(body(name, 900))
    asyncio.run(backlog.replace_all("v1", listed()))
    versions = {name: entry.version for name, entry in backlog._entries.items()}
    assert versions == {"restored": 5, "written meanwhile": 901}


def read_list(data, chunk_size):
    chunks = iter([data[start : start + chunk_size] for start in range(0, len(data), chunk_size)])

    class Answer:
        content = property(lambda self: self)

        async def readany(self):
            return next(chunks, b"")

    async def read():
        rest = {}
        return [item async for item in _streams.Stream(Answer(), 60).items(rest)], rest

    return asyncio.run(read())


@pytest.mark.parametrize("chunk_size", [1, 7, 10_000])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_list_is_read_wherever_its_chunks_end(chunk_size, indent):
    items, rest = [{"a": 'é]}"items"'}, {}, {"b": [1, {}]}], {"metadata": {"continue": ""}}
    data = json.dumps({"items": items} | rest, indent=indent, ensure_ascii=False).encode()
    assert read_list(data, chunk_size) == (items, rest)


@pytest.mark.parametrize("data", [b"", b"<html>", b'{"items": [{}, {"a"', b'{"items": [{}]'])
def test_a_list_that_is_cut_short_is_no_shorter_list(data):
    with pytest.raises(aiohttp.ClientPayloadError):
        read_list(data, 5)
