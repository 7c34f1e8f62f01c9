import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from tass_jax._fit.sharpening.origins import choose_origins
from tass_jax._fit.sharpening.past_scores import record_of
from tass_jax._fit.sharpening.pool import fit_pools
from tass_jax._fit.sharpening.product import Terms, log_loss
from tass_jax._fit.sharpening.renewal import fit_renewal, renewal_law, renewal_rule
from tass_jax._fit.sharpening.spells import find_spells, labelled_spells
from tass_jax._fit.sharpening.timetable import fit_timetables, timetable_law, trials


def spells_of(lengths):
    labels = np.repeat(np.arange(len(lengths)) % 2, lengths)
    return find_spells(labels, np.arange(len(labels)) == 0)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-1, 2), st.sampled_from([False] * 5 + [True])), min_size=1, max_size=25))
def test_waits_agree_with_walking_forward(rows):
    labels, first = map(np.array, zip(*rows, strict=True))
    for t, wait in enumerate(find_spells(labels, first).wait(np.arange(len(rows)))):
        u = t + 1
        while u < len(rows) and not first[u] and labels[u] == labels[t]:
            u += 1
        assert wait == (u - t if u < len(rows) and not first[u] and min(labels[u], labels[t]) >= 0 else -1)


def test_only_short_gaps_in_the_labels_are_bridged():
    labels = np.repeat(np.arange(8) % 2, 12)
    labels[[15, 16, 30]] = -1
    labels[50:70] = -1
    spells = labelled_spells(labels, np.arange(96) == 0)
    assert spells.start[spells.whole].tolist() == [12, 24, 36, 72]


def test_weights_make_up_for_waits_cut_off_by_short_records():
    labels = np.cumsum(np.random.default_rng(0).random(60_000) < 0.1) % 2
    origins = choose_origins(find_spells(labels, np.arange(len(labels)) % 50 == 0), 2, 100)[0]
    assert origins.wait.mean() < 8.5
    assert np.average(origins.wait, weights=origins.weight) == pytest.approx(9.6, abs=0.7)  # geometric, below 50


def test_the_products_derivatives_agree_with_differences():
    rng = np.random.default_rng(0)
    terms = Terms(rng.normal(size=(9, 2, 7)), rng.normal(size=(9, 3)), rng.random((7, 2)))
    loss, x, nudges = log_loss(terms, rng.integers(7, size=9), rng.random(9)), rng.normal(size=8), 1e-6 * np.eye(8)
    gradient, hessian = loss(x)[1]()
    np.testing.assert_allclose(gradient, [(loss(x + d)[0] - loss(x - d)[0]) / 2e-6 for d in nudges], atol=1e-6)
    np.testing.assert_allclose(hessian, [(loss(x + d)[1]()[0] - loss(x - d)[1]()[0]) / 2e-6 for d in nudges], atol=1e-6)


def test_the_renewal_rule_is_the_log_t_prediction():
    lengths = np.random.default_rng(0).integers(10, 30, 22)
    logs = np.log(lengths[2:-1:2])
    law = stats.t(9, logs.mean(), np.sqrt((logs.var(ddof=1) + np.exp(-2 * logs.mean()) / 12) * 1.1))
    found = renewal_rule(fit_renewal(spells_of(lengths), 2, 999), np.array([0]), np.array([7]), 40)[0]
    np.testing.assert_allclose(found.cumsum()[:-1], 1 - law.sf(np.log(7.5 + np.arange(1, 41))) / law.sf(np.log(7.5)))


def test_recent_spells_follow_a_pace_never_seen_before():
    rng = np.random.default_rng(0)
    slow = rng.integers(45, 56, 40)
    later = spells_of(np.r_[slow, rng.integers(18, 23, 8)])
    law = renewal_law(fit_renewal(spells_of(slow), 2, 999), later, later.start[[39, -1]], 120, 999)
    np.testing.assert_allclose(1 + (law.cumsum(1) < 0.5).sum(1), [50, 20], atol=3)


def test_a_timetable_recovers_a_seasonal_hazard():
    t, periods = np.arange(30_000), np.array([20.0])
    hazard = expit(-2.5 + 1.5 * np.cos(2 * np.pi * (t - 3) / 20))
    spells = find_spells(np.cumsum(np.random.default_rng(0).random(len(t)) < hazard) % 2, t == 0)
    (table,) = fit_timetables(trials(spells, t[:, None] / 20, 0, periods), periods, [t >= 0], aged=True)
    law = timetable_law(table, periods, np.array([[7 / 20]]), np.array([2]), 40)[0]
    np.testing.assert_allclose(law.cumsum()[:-1], 1 - np.cumprod(1 - hazard[8:48]), atol=0.04)


def test_the_pool_and_the_record_know_the_true_law():
    spells = spells_of(np.random.default_rng(0).geometric(0.2, 3000))
    origins = choose_origins(spells, 2, 80)[0]
    laws = np.array([np.tile(stats.geom.pmf(np.arange(1, 82), p), (len(origins.row), 1)) for p in (0.2, 0.03)])
    assert fit_pools(laws, origins, np.ones(2))[-1][0] > 0.95
    true, slow = (record_of(law, origins) for law in laws)
    assert true.crps == pytest.approx(0.8 / (0.2 * 1.8), rel=0.1)  # half the mean gap between two draws
    assert stats.kstest(true.pit, "uniform").statistic < 0.05 < stats.kstest(slow.pit, "uniform").statistic
