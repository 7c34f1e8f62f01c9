"""Labelled data for the tests of what users see, simulated without the package."""

import numpy as np
import pandas as pd

# Names that would act in HTML, in Matplotlib, in a terminal or in a spreadsheet, if they were not kept as text.
ODD_LABELS = {"frozen": r"=$\frac{$<b>ice", "open": "_[red]\x1b[2Jopen"}
ODD_CHANNELS = {"air": r"@$\sqrt{$<i>air", "wind": "_<script>wind"}
ODD_IDS = [r"+$\left$<u>north", "[bold]south", "east", "west"]


def lake(years=8, seed=0):
    """Weekly air temperature, a wind of pure noise, and ice from about New Year until about April."""
    rng, weeks = np.random.default_rng(seed), pd.date_range("2010-07-04", periods=round(52.18 * years), freq="W")
    turns = (52.18 * np.arange(years)[:, None] + rng.normal([25, 39], 1.5, (years, 2))).ravel()
    frozen = np.searchsorted(turns, np.arange(len(weeks))) % 2 == 1
    air = 10 + 8 * np.cos(2 * np.pi * np.arange(len(weeks)) / 52.18) - 7 * frozen + rng.normal(0, 1.5, len(weeks))
    columns = {"air": air, "wind": rng.normal(size=len(weeks)), "ice": np.where(frozen, "frozen", "open")}
    return pd.DataFrame(columns, weeks.rename("date"))


def odd_lake(**options):
    table = lake(**options)
    return table.assign(ice=table["ice"].map(ODD_LABELS)).rename(columns=ODD_CHANNELS)


def lakes():
    """A panel whose records end at different times of the year."""
    parts = [lake(4, seed)[: 205 - 14 * seed].assign(site=name) for seed, name in enumerate(ODD_IDS)]
    return pd.concat(parts).drop(columns="wind")


def spell_lengths(labels):
    """The lengths of the whole spells, by label."""
    spells = labels.groupby((labels != labels.shift()).cumsum().to_numpy()).agg(["first", "size"])[1:-1]
    return spells.groupby("first")["size"]


def in_turn(lengths, rng, gap=2.0):
    """Idle and busy spells of these lengths, with a value that shows the regime and nothing else."""
    state = np.repeat(np.arange(len(lengths)) % 2, lengths)
    return pd.DataFrame({"v": gap * state + rng.normal(size=len(state)), "state": np.array(["idle", "busy"])[state]})


def gamma_lengths(rng, count, shape=12, means=(20, 12)):
    return np.maximum(rng.gamma(shape, np.resize(means, count) / shape).round(), 1).astype(int)


FREE_NAMES, FREE_MEANS, FREE_SHAPE = np.array(["calm", "rain", "storm"]), np.array([16, 9, 6]), 9
FREE_ROUTES = np.array([[0, 0.7, 0.3], [0.6, 0, 0.4], [0.8, 0.2, 0]])


def weather(spells=150, seed=0):
    """Three regimes in free order, with rounded Gamma lengths."""
    rng, order = np.random.default_rng(seed), [0]
    while len(order) < spells:
        order.append(rng.choice(3, p=FREE_ROUTES[order[-1]]))
    state = np.repeat(order, gamma_lengths(rng, spells, FREE_SHAPE, FREE_MEANS[order]))
    return pd.DataFrame({"v": 3.0 * state + rng.normal(size=len(state)), "state": FREE_NAMES[state]})


def rounds(laps=45, seed=0):
    """Two regimes take short turns, and a third cuts in about every 40 steps, which no chain of spells can know."""
    rng, state = np.random.default_rng(seed), []
    for gap in gamma_lengths(rng, laps, 100, 36):
        turns = np.repeat((np.arange(gap) + rng.integers(2)) % 2, gamma_lengths(rng, gap, 4, 4))
        state += [*turns[:gap], *[2] * 4]
    return pd.DataFrame({"v": 3.0 * np.array(state) + rng.normal(size=len(state)), "state": FREE_NAMES[state]})


def cases(count=240, seed=0):
    """Cases that wait about 10 steps, are reviewed for about 20, and then 70% are approved. A third are still open."""
    rng, parts = np.random.default_rng(seed), []
    for case in range(count):
        outcome = "approved" if rng.random() < 0.7 else "refused"
        state = np.repeat(["received", "review", outcome], [*gamma_lengths(rng, 2, 6, (10, 20)), 1])
        parts.append(pd.DataFrame({"case": case, "state": state[: rng.integers(1, 90)]}))
    return pd.concat(parts, ignore_index=True)


def pump(rows=3000, seed=0):
    """A running spell wears out four times as fast under a load, which comes and goes in blocks."""
    rng = np.random.default_rng(seed)
    load, state, worn, running = rng.integers(0, 2, rows).repeat(rng.integers(10, 60, rows))[:rows], [], 0.0, True
    for heavy in load:
        worn += rng.gamma(2, 0.5) * ((1 + 3 * heavy) / 80 if running else 1 / 10)
        worn, running = (worn, running) if worn < 1 else (0.0, not running)
        state.append("running" if running else "repair")
    return pd.DataFrame({"load": load, "state": state})


def engines(count=40, seed=0, running=0.3):
    """A reading that rises with wear, and one that never moves. `left` is the true wait, for the tests alone."""
    rng, parts = np.random.default_rng(seed), []
    for unit, life in enumerate(gamma_lengths(rng, count, 10, 60)):
        wear, seen = np.arange(life) / life, rng.integers(5, life) if rng.random() < running else life
        columns = {"heat": 4 * wear**2 + rng.normal(0, 0.3, life), "volts": 12.0, "left": life - np.arange(life)}
        parts.append(pd.DataFrame({"unit": unit, **columns, "failed": seen == life})[:seen])
    return pd.concat(parts, ignore_index=True)
