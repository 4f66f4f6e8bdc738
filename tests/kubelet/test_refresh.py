from datetime import timedelta

import attrs
import pytest

from k8scerts import kubelet, requesting, signing, testing
from k8scerts.kubelet import CreateRequest, Phase, RequestCreated, RequestMissing, RequestSeen, Tick
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY, HOUR, NOW, change, stored

MINUTE, SECOND = timedelta(minutes=1), timedelta(seconds=1)
JITTER = 3 * MINUTE
DUE = NOW + 12 * HOUR - 2 * MINUTE + JITTER
SIGNER = signing.Signer("example.com/mesh", SpiffePolicy("corp"), testing.make_ca(now=NOW))


def step(state, event, now):
    return kubelet.step(state, event, now=now, jitter=JITTER)


def ask(state, now, **options):
    key = requesting.generate_key()
    request = stored(testing.make_pcr(key=key, **options), now=now)
    return step(state, RequestCreated(request, key), now)[0]


def answer(state, now):
    return step(state, RequestSeen(SIGNER.sign(state.pending, now=now).request), now)


@pytest.fixture
def fresh():
    return answer(ask(kubelet.RefreshState(), NOW), NOW)[0]


def test_it_asks_waits_and_then_writes():
    state, actions = step(kubelet.RefreshState(), Tick(), NOW)
    assert (actions, state.metric_state(now=NOW)) == ((CreateRequest(),), "not_yet_issued")
    waiting = ask(state, NOW)
    assert step(waiting, RequestSeen(waiting.pending), NOW + DAY) == (waiting, ())
    state, actions = answer(waiting, NOW)
    assert (state.phase, actions) == (Phase.FRESH, (kubelet.WriteFiles(state.credential),))
    assert requesting.Credential.from_pem(state.credential.bundle_pem)


def test_an_answer_to_another_request_is_not_taken():
    waiting = ask(kubelet.RefreshState(), NOW)
    namesake = change(SIGNER.sign(waiting.pending, now=NOW).request, "metadata", uid="other")
    assert step(waiting, RequestSeen(namesake), NOW) == (waiting, ())


def test_it_refreshes_at_the_jittered_time_and_keeps_the_old_credential_meanwhile(fresh):
    assert step(fresh, Tick(), DUE - SECOND) == (fresh, ())
    assert step(fresh, Tick(), DUE) == (fresh, (CreateRequest(),))
    waiting = ask(fresh, DUE)
    assert (waiting.phase, waiting.credential) == (Phase.WAIT_REFRESH, fresh.credential)
    assert answer(waiting, DUE)[0].credential.chain != fresh.credential.chain


def test_lateness_shows_in_the_metric_and_is_warned_of_once(fresh):
    state, seen = ask(fresh, DUE), []
    for now in (DUE + 10 * MINUTE, DUE + 11 * MINUTE, DUE + HOUR, NOW + DAY, NOW + 2 * DAY):
        state, actions = step(state, Tick(), now)
        seen.append((state.metric_state(now=now), *(action.reason for action in actions)))
    assert seen == [
        ("fresh",),
        ("overdue_for_refresh", "CertificateOverdueForRefresh"),
        ("overdue_for_refresh",),
        ("expired", "CertificateExpired"),
        ("expired",),
    ]
    assert state.credential is fresh.credential


def test_a_denied_refresh_is_final_and_forgets_the_credential(fresh):
    state, (warning,) = answer(ask(fresh, DUE, annotations={"a.b/c": ""}), DUE)
    assert (state.credential, state.metric_state(now=DUE), warning.reason) == (
        None,
        "denied",
        "Denied",
    )
    assert step(state, Tick(), DUE + DAY) == (state, ())


def test_a_lost_request_is_made_again_only_after_a_while(fresh):
    for before in (kubelet.RefreshState(), fresh):
        waiting, patience = ask(before, DUE), 10 * MINUTE + JITTER
        assert step(waiting, RequestMissing(), DUE + patience)[0].phase is waiting.phase
        state, actions = step(waiting, RequestMissing(), DUE + patience + SECOND)
        assert (state.phase, state.credential) == (before.phase, before.credential)
        assert actions[-1] == CreateRequest()


def test_nothing_is_warned_of_while_the_refresh_request_is_missing(fresh):
    state = ask(fresh, DUE + HOUR)
    assert step(attrs.evolve(state, warned=frozenset()), RequestMissing(), DUE + HOUR)[1] == ()
