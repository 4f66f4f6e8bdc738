from datetime import timedelta

import pytest

from k8scerts import SigningError
from k8scerts.signing import csr_validity, pod_validity
from tests.support.objects import DAY, HOUR, NOW

MINUTE = timedelta(minutes=1)


@pytest.mark.parametrize(
    ("options", "end"),
    [
        ({}, 365 * DAY - 5 * MINUTE),
        ({"expiration_seconds": 1}, 10 * MINUTE),
        ({"expiration_seconds": 8 * 3600}, 8 * HOUR - 5 * MINUTE),
        ({"expiration_seconds": 7200, "max_lifetime": HOUR}, HOUR),
        ({"ca_not_after": NOW + DAY}, DAY),
    ],
)
def test_a_csr_is_backdated_and_clamped(options, end):
    validity = csr_validity(now=NOW + timedelta(seconds=0.9), **options)
    assert (validity.not_before, validity.not_after) == (NOW - 5 * MINUTE, NOW + end)


@pytest.mark.parametrize(
    ("options", "life", "refresh"),
    [
        ({}, DAY, 12 * HOUR),
        ({"max_expiration_seconds": 3600, "lifetime": DAY}, HOUR, 30 * MINUTE),
        ({"lifetime": MINUTE, "refresh_fraction": 0.99}, HOUR, 50 * MINUTE),
        ({"lifetime": HOUR, "refresh_fraction": 0.01}, HOUR, 10 * MINUTE),
        ({"ca_not_after": NOW + 118 * MINUTE}, 2 * HOUR, HOUR),
    ],
)
def test_a_pod_gets_three_times_inside_the_servers_windows(options, life, refresh):
    validity, start = pod_validity(now=NOW + timedelta(seconds=0.9), **options), NOW - 2 * MINUTE
    assert (validity.not_before, validity.not_after) == (start, start + life)
    assert validity.begin_refresh_at == start + refresh


def test_a_pods_leaf_does_not_start_before_its_ca():
    assert pod_validity(now=NOW, ca_not_before=NOW - MINUTE).not_before == NOW - MINUTE
    with pytest.raises(SigningError, match="not valid until"):
        pod_validity(now=NOW, ca_not_before=NOW + MINUTE)
