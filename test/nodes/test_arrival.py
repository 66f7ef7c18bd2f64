"""Arrival times from send times, as under Cyclone DDS."""

import numpy as np
import pytest

from isac_imu_fusion.nodes.arrival import ArrivalClock

MS = 10**6
START = 1_700_000_000_000 * MS


def errors_ms(skew_ns, drift, takes_ms):
    """Of a sender's messages, one a millisecond, which are taken at these moments."""
    clock, errors = ArrivalClock(), []
    for before, now in zip(takes_ms, takes_ms[1:], strict=False):  # noqa: RUF007
        arrived = [START + ms * MS + MS // 2 for ms in range(before, now)]
        sent = [t + skew_ns + round(drift * (t - START)) for t in arrived]
        found = clock.arrivals(sent, START + before * MS, START + now * MS)
        errors += [(a - b) / MS for a, b in zip(found, arrived, strict=True)]
    return np.abs(errors)


def test_on_one_host_a_queue_shows_its_true_age():
    assert errors_ms(0, 0.0, [0, 2, 4, 3004, 3006]).max() == 0.0


@pytest.mark.parametrize("skew_s", [-3600, -0.02, 0.02, 3600])
@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_another_hosts_clock_may_be_off_and_drift(skew_s, drift):
    takes = [*range(0, 20_000, 5), 23_000]
    assert errors_ms(round(skew_s * 1e9), drift, takes).max() < 1.0


def test_without_send_times_they_are_spread_evenly():
    assert ArrivalClock().arrivals([0, 0, 0, 0], 100, 200) == [125, 150, 175, 200]
