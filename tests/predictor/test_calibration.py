"""A small seeded part of the study `calibration`."""

import numpy as np
import pytest

from experiments.calibration import FLEETS, cover


@pytest.mark.parametrize(
    "fleet",
    ["light tail, 90% open", "heavy tail, 50% open", "memoryless, 50% open", "late entry", "competing outcomes"],
)
def test_the_intervals_of_open_records_hold(fleet):
    found = [cover(FLEETS[fleet], 400, np.random.default_rng(seed)) for seed in range(4)]
    assert 0.72 <= np.mean([1 - one["early"] - one["late"] for one in found]) <= 0.9
