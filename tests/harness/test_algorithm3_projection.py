from dataclasses import replace

import pytest

from harness.studies.costs.printed import algorithm3
from parties.errors import PartyError
from protocols.printed.algorithm3_bfv import default_size


@pytest.fixture(scope="module")
def calibration():
    return algorithm3.calibrate((2, 2), (20, 1))


@pytest.mark.slow
def test_ram_is_projected_to_a_size_outside_the_fit(calibration):
    validation = calibration.project(3952, 500).validation
    assert (validation.items, validation.dim) == (20, 1)
    assert abs(validation.ram_error) < 0.25


def test_the_validation_run_does_not_move_the_projection(calibration):
    run = calibration.validated
    slower = replace(calibration, validated=replace(run, cpu_s=2 * run.cpu_s))
    before, after = calibration.project(100, 10), slower.project(100, 10)
    assert (before.cpu_s, before.peak_rss_bytes) == (after.cpu_s, after.peak_rss_bytes)
    assert 1 + after.validation.cpu_error == pytest.approx((1 + before.validation.cpu_error) / 2)


def test_cpu_follows_the_operations_and_ram_the_live_ciphertexts(calibration):
    small, large = calibration.project(1000, 500), calibration.project(2000, 500)
    assert large.cpu_s / small.cpu_s == pytest.approx(2, 0.01)
    assert large.peak_rss_bytes - small.peak_rss_bytes == 4 * 1000 * small.ring.ram_bytes


def test_a_run_that_does_not_decrypt_is_never_projected(monkeypatch):
    monkeypatch.setattr(algorithm3, "smallest_ring", lambda: default_size(4096))
    with pytest.raises(PartyError, match="did not decrypt"):
        algorithm3.calibrate((1, 1), (2, 1))
