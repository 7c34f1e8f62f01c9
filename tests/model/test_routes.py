"""Free order, memory, endings, births and drivers, against enumeration, differences and closed forms."""

from itertools import product

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import tass_jax as tass
from tass_jax._fit.tracking import Tracker
from tass_jax._inference.filtering import Stretch, backward, forward
from tass_jax._model.arrays import Values
from tass_jax._model.clocks import renewing
from tass_jax._model.clocks.base import Belief, Conditions, Grid, regime_of
from tass_jax._model.clocks.ladders import hop_chances
from tass_jax._model.parametrisation import constrained, free_coordinates, slots
from tass_jax._model.params import clock_of, renumbered
from tass_jax._model.routes import route_table
from tass_jax._model.spells import find_spells
from tass_jax._model.validation import as_data

pytestmark = pytest.mark.usefixtures("x64")

_rng = np.random.default_rng(0)
VALUES = {"a": [-2, 0, 2], "phi": [0.1, 0.2, 0], "sigma": [1, 0.8, 1.2]}
FREE = tass.Params(**VALUES, r=[0.4, 0.65], alpha=1, beta=40, routes=[[0, 0.7, 0.3], [0.4, 0, 0.6], [0.8, 0.2, 0]])
RICH = FREE.replace(
    routes=[[0, 0.8, 0.2], [0.7, 0, 0.3], [0, 0, 0]],
    final=[0, 0, 1],
    initial=[0.6, 0.3, 0.1],
    route_memory=_rng.normal(size=(3, 3, 3)),
    driver_routes=_rng.normal(size=(3, 3, 2)) / 2,
    driver_speed=[[0.4, 0], [-0.2, 0.3], [0, 0]],
    driver_centre=[5, 0],
    driver_scale=[2, 1],
)
DRIVERS = _rng.normal([5, 0], [2, 1], (40, 2))


def chances_of_routes(params, before, regime, drivers):
    z = (drivers - params.driver_centre) / params.driver_scale
    odds = params.routes[regime] * np.exp(params.route_memory[before, regime] + params.driver_routes[regime] @ z)
    return odds / odds.sum()


def test_the_filter_and_smoother_agree_with_enumerating_every_path(monkeypatch):
    monkeypatch.setattr(renewing, "_SLIP", 0.0)
    params, n, counts, grid = RICH.replace(beta=7), 4, np.array([2, 2, 2]), Grid(16, 16)
    states, stride = list(product(range(3), range(3), range(2))), 2 / np.array([2.8, 1.75])
    further = 1 - hop_chances(stride, np.ones(2), np.ones(2)).cumsum(1)
    first_cell = np.r_[further[:, 0] / further.sum(1), 1.0]
    entry = np.c_[first_cell, 1 - first_cell]

    def chance(drivers, before, regime, cell, new_before, new_regime, new_cell):
        same = (before, regime) == (new_before, new_regime)
        if regime == 2:
            return float(same and cell == new_cell)
        speeds = np.exp(params.driver_speed[:2] @ ((drivers - [5, 0]) / [2, 1]))
        hops = hop_chances(stride, np.ones(2), speeds)[regime]
        if same:
            return hops[new_cell - cell] * (new_cell >= cell)
        route = chances_of_routes(params, before, regime, drivers)[new_regime]
        return (new_before == regime) * hops[2 - cell :].sum() * route * entry[new_regime, new_cell]

    table, paths = _rng.normal(size=(3, n)), np.array(list(product(range(len(states)), repeat=n)))
    regimes = np.array(states)[paths, 1]
    weights = np.array([(b == j) * params.initial[j] * entry[j, c] for b, j, c in states])[paths[:, 0]]
    for t in range(1, n):
        matrix = np.array([[chance(DRIVERS[t], *old, *new) for new in states] for old in states])
        weights = weights * matrix[paths[:, t - 1], paths[:, t]]
    weights *= np.exp(table[regimes, np.arange(n)].sum(1))

    clock, p = clock_of(params)
    rows = Stretch(table, clock.member(counts, grid, 1), np.arange(n) == 0, np.zeros(n), DRIVERS[:n])

    @jax.jit
    def passes(p, rows):
        chain = clock.chain(Values(clock.prepare(p, counts)), grid)
        filtered = forward(clock, chain, rows, chain.start, n)
        later = np.ones(chain.start.shape)
        return filtered.loglik, backward(clock, chain, rows, filtered, later, n, rows.member, gradient=False)

    (loglik, smoothed), inside = passes(dict(p), rows), np.eye(3)[regimes].T
    assert loglik == pytest.approx(np.log(weights.sum()), abs=1e-10)
    np.testing.assert_allclose(smoothed.arcs, inside @ weights / weights.sum(), atol=1e-10)
    begins = inside[:, 1:] * (1 - inside[:, :-1])
    np.testing.assert_allclose(smoothed.entries[:, 1:], begins @ weights / weights.sum(), atol=1e-10)


@pytest.fixture(scope="module")
def records():
    """The regimes of many short records, and the values of one."""
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), 8000)
        paths = jax.device_get(jax.vmap(lambda key: tass.simulate(key, RICH, 40, drivers=DRIVERS))(keys))
    return paths.regime, paths.x[np.argmax((np.diff(paths.regime) != 0).sum(1) * (paths.regime[:, -1] == 2))]


def test_every_field_and_driver_has_its_exact_gradient(records):
    vector, unravel = ravel_pytree((RICH.replace(initial=None, pace_spread=[0.2, 0.3, 0.1]), DRIVERS))
    function = jax.jit(
        jax.value_and_grad(lambda v: tass.loglik(unravel(v)[0], records[1], drivers=unravel(v)[1], grid=16))
    )
    moves = 1e-6 * np.eye(len(vector))[np.asarray(vector) != 0]
    differences = [(function(vector + move)[0] - function(vector - move)[0]) / 2e-6 for move in moves]
    np.testing.assert_allclose(moves @ function(vector)[1] / 1e-6, differences, rtol=1e-4, atol=1e-6)
    assert np.abs(differences[-40:]).max() > 0.01


def test_simulated_records_are_born_follow_their_routes_and_stay_ended(records):
    regimes = records[0]
    np.testing.assert_allclose(np.bincount(regimes[:, 0]) / len(regimes), RICH.initial, atol=0.02)
    assert (regimes[:, 1:][regimes[:, :-1] == 2] == 2).all()
    spells = find_spells(regimes.ravel(), np.arange(regimes.size) % 40 == 0)
    before, row = np.where(spells.before < 0, spells.regime, spells.before), (spells.start + spells.length) % 40
    for pair in ((0, 0), (1, 1), (0, 1), (1, 0)):
        own = spells.ended & (before == pair[0]) & (spells.regime == pair[1])
        ending = np.array([chances_of_routes(RICH, *pair, drivers)[2] for drivers in DRIVERS])[row[own]]
        assert abs(((spells.following[own] == 2) - ending).sum()) < 4 * np.sqrt(ending @ (1 - ending))


def test_the_filters_chain_is_the_law_of_the_simulated_records(records):
    tracker, data = Tracker(RICH), as_data(RICH, np.full(40, np.nan), drivers=DRIVERS)
    simulated = np.eye(3)[records[0]].mean(0).T
    np.testing.assert_allclose(tracker.hindsight(data).regimes, simulated, atol=0.03)
    # From the first row, and from no row at all, the first change has the same law.
    state, (clock, p) = tracker.advance(as_data(RICH, [np.nan], drivers=DRIVERS[:1])), clock_of(RICH)
    ahead = Conditions(np.zeros((1, 39)), DRIVERS[None, 1:])
    leaving = clock.leaving(Belief(p, tracker.readings, state.law[None], tracker.grid), lambda _: ahead, 39)[0]
    own_time, lasting = clock.speeds(p, ahead)[0].cumsum(0), clock.lasting(p, tracker.grid)
    for j in (0, 1):
        left = (records[0][records[0][:, 0] == j] != j).cumsum(1)[:, 1:].astype(bool).mean(0)
        np.testing.assert_allclose(leaving[4 * j].cumsum() / RICH.initial[j], left, atol=0.04)
        np.testing.assert_allclose(1 - np.interp(own_time[:, j], range(lasting.shape[1]), lasting[j]), left, atol=0.04)
    assert not leaving[2::3].any()
    np.testing.assert_allclose(lasting[2::3], 1)


def test_the_smoother_ends_at_the_chances_that_it_is_given(records):
    tracker, data = Tracker(RICH), as_data(RICH, records[1][:12], drivers=DRIVERS[:12])
    each = [tracker.hindsight(data, last=last).regimes for last in np.eye(3)]
    np.testing.assert_allclose([one[:, -1] for one in each], np.eye(3), atol=1e-12)
    plain = tracker.hindsight(data).regimes
    np.testing.assert_allclose(np.tensordot(plain[:, -1], each, 1), plain, atol=1e-10)


def test_paths_have_the_lengths_and_the_next_states_of_the_closed_forms():
    params = RICH.replace(pace_spread=[0.3, 0.2, 0.1], pace_memory=0.6, alpha=4, beta=160)
    (clock, p), rng, n = clock_of(params), np.random.default_rng(0), 20_000
    load = np.array([7.0, 0.0])
    reading, layer, wait, state = np.full(n, 0.4), np.full(n, 2 * 3), np.zeros(n), np.zeros(n, int)
    for step in range(1, 25):
        reading, layer = clock.step(p, reading, layer, Conditions(np.zeros(n), load), rng)
        leaves = (regime_of(p, reading) != 1) & (wait == 0)
        wait[leaves], state[leaves] = step, (3 * layer + regime_of(p, reading))[leaves]
    speed = np.exp(-0.2) * clock.pace_speeds(p)[1, 2]
    np.testing.assert_allclose(
        [(wait > t).mean() for t in range(1, 24)], stats.gamma.cdf(4 * 10, 4 * speed * np.arange(1, 24)), atol=0.012
    )
    np.testing.assert_allclose(np.bincount(state, minlength=45) / n, clock.transitions(p, load)[6 * 3 + 1], atol=0.012)
    np.testing.assert_allclose(route_table(p, load)[0, 1], chances_of_routes(params, 0, 1, load))


def test_a_long_record_has_the_mean_lengths_and_route_counts():
    spells = find_spells(np.asarray(tass.simulate(jax.random.key(0), FREE, 60_000).regime))
    counts = spells.route_counts(3)
    np.testing.assert_allclose(counts / counts.sum(1, keepdims=True), FREE.routes, atol=0.04)
    np.testing.assert_allclose([spells.length[spells.regime == j].mean() for j in range(3)], [16, 10, 14], rtol=0.03)


def test_the_circle_is_one_case_of_the_routes_and_numbering_changes_nothing(records):
    def loglik(params, **more):
        return Tracker(params, Grid(64, 16)).loglik(as_data(params, records[1], **more))

    circle = FREE.replace(routes=None)
    assert loglik(circle.replace(routes=route_table(circle)[0])) == pytest.approx(loglik(circle), abs=1e-9)
    for moved in (RICH.rotated(1), renumbered(RICH, np.array([1, 0, 2]))):
        assert loglik(moved, drivers=DRIVERS) == pytest.approx(loglik(RICH, drivers=DRIVERS), abs=1e-9)
    longer = RICH.replace(r=[0.2, 0.325], beta=80)  # only the final regime's placeholder
    assert loglik(longer, drivers=DRIVERS) == pytest.approx(loglik(RICH, drivers=DRIVERS), abs=1e-9)


@pytest.mark.parametrize("first", [0, 1, 2])
def test_any_vector_gives_valid_parameters_and_only_real_choices_are_free(records, first):
    params = RICH.rotated(first)
    space = tass.parametrisation(params, records[1], drivers=DRIVERS)
    vector, free = space.unconstrain(params), free_coordinates(space)
    again = constrained(space, vector)
    for name in ("durations", "routes", "initial", "route_memory", "final", "driver_scale"):
        np.testing.assert_allclose(getattr(again, name), getattr(params, name), atol=1e-9)
    counted = {name: free[slots(params)[name]].sum() for name in ("r", "routes", "initial", "driver_speed", "final")}
    assert counted == {"r": 1, "routes": 2, "initial": 2, "driver_speed": 4, "final": 0}
    assert np.isinf(params.durations).tolist() == params.final.tolist()
    tass.choose_grid(constrained(space, 2 * _rng.normal(size=len(vector))))
    assert tass.Params(**params.to_dict()).to_dict() == params.to_dict()


@pytest.mark.slow
def test_thirty_two_regimes_are_told_apart():
    odds = _rng.random((32, 32)) * (1 - np.eye(32))
    params = tass.Params(
        a=np.arange(32), phi=np.zeros(32), sigma=np.full(32, 0.1), r=np.arange(1, 32) / 32, alpha=1, beta=200,
        routes=odds / odds.sum(1, keepdims=True),
    )  # fmt: skip
    regime = np.repeat(_rng.permutation(32), 6)
    hindsight = Tracker(params).hindsight(as_data(params, regime + _rng.normal(size=192) / 10), entries=True)
    assert (hindsight.path == regime).all()
    assert hindsight.entries.sum() == pytest.approx(31, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"routes": np.full((3, 3), 1 / 3)}, "0 on the diagonal"),
        ({"final": None}, "No route leaves regime 2"),
        ({"final": [0, 1, 1]}, "Regime 1 is final"),
        ({"final": [0, 0, 2]}, "0 or 1"),
        ({"initial": [1, 1, 1]}, "sum to 1"),
        ({"routes": None}, "route_memory .* needs routes"),
        ({"route_memory": np.zeros((3, 3))}, r"shape \(3, 3, 3\)"),
        ({"driver_scale": [1]}, "counts the drivers"),
    ],
)
def test_fields_that_disagree_are_refused(changes, words):
    with pytest.raises(tass.TassError, match=words):
        tass.loglik(RICH.replace(**changes), np.zeros(40), drivers=DRIVERS)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tass.loglik(RICH, np.zeros(40)), r"need drivers.*\(40, 2\)"),
        (lambda: tass.loglik(RICH, np.zeros(40), drivers=DRIVERS * np.nan), "drivers holds a missing"),
        (lambda: tass.simulate(jax.random.key(0), FREE, 40, drivers=DRIVERS), "no effects"),
        (lambda: tass.simulate(jax.random.key(0), FREE, 10**9), "simulated steps"),
        (lambda: tass.ctl2(FREE, np.zeros(40)), "cannot take routes"),
        (lambda: tass.particle_map(jax.random.key(0), FREE, np.zeros(40)), "cannot take routes"),
    ],
)
def test_calls_that_cannot_work_are_refused_by_name(call, words):
    with pytest.raises(tass.TassError, match=words):
        call()
