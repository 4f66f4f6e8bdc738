from datetime import timedelta

import pytest

from k8scerts import approval, cleanup, models, signing, testing
from tests.support.objects import DAY, HOUR, NOW, approved, change, stored

TICK = timedelta(microseconds=1)
CA = testing.make_ca(now=NOW)


def issued(**options):
    csr = approved(testing.make_csr(**options))
    return signing.builtin_signer(csr.spec.signer_name, CA).sign(csr, now=NOW).request


@pytest.mark.parametrize(
    ("obj", "after"),
    [
        (stored(testing.make_csr()), DAY + TICK),
        (approved(), DAY + TICK),
        (approval.deny(stored(testing.make_csr()), now=NOW + HOUR).request, 2 * HOUR + TICK),
        (issued(), HOUR + TICK),
        (issued(expiration_seconds=600), timedelta(minutes=10) + TICK),
        (change(approved(), "status", certificate=b"junk"), HOUR + TICK),
        (stored(testing.make_pcr()), timedelta(minutes=15)),
    ],
)
def test_the_first_moment_at_which_an_object_is_garbage(obj, after):
    assert cleanup.garbage_from(obj) == NOW + after
    assert cleanup.is_garbage(obj, now=NOW + after)
    assert not cleanup.is_garbage(obj, now=NOW + after - TICK)


def test_some_objects_never_are():
    queued = change(approved(), "status", conditions=[models.CSRCondition(type="Queued")])
    for obj in (queued, testing.make_csr(), testing.make_pcr(), stored(testing.make_bundle(CA))):
        assert cleanup.garbage_from(obj) is None
