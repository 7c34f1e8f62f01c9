"""Simulate the manual's example files, without the package: `python examples/make.py`."""

from pathlib import Path

import numpy as np
import pandas as pd


def lake(rng: np.random.Generator) -> pd.DataFrame:
    """Weekly air temperature, and ice from about New Year to April."""
    weeks = pd.date_range("2005-07-03", periods=1060, freq="W")
    turns = (52.18 * np.arange(21)[:, None] + rng.normal([25, 39], 2, (21, 2))).ravel()
    frozen = np.searchsorted(turns, np.arange(len(weeks))) % 2 == 1
    air = 10 + 9 * np.cos(2 * np.pi * (np.arange(len(weeks)) - 3) / 52.18) - 4 * frozen + rng.normal(0, 2, len(weeks))
    return pd.DataFrame({"date": weeks, "air": air.round(1), "ice": np.where(frozen, "frozen", "open")})


def machine(rng: np.random.Generator) -> pd.DataFrame:
    """A log with a row at each change, in no fixed order."""
    hours = {"running": 30, "idle": 8, "fault": 3, "repair": 12}
    routes = {
        "running": {"idle": 0.7, "fault": 0.3},
        "idle": {"running": 1.0},
        "fault": {"repair": 0.6, "running": 0.4},
        "repair": {"running": 0.75, "idle": 0.25},
    }
    rows, time, state = [], pd.Timestamp("2025-01-06 06:00"), "running"
    while len(rows) < 240 or rows[-1][1] != "running":
        rows.append((f"{time:%Y-%m-%d %H:%M}", state))
        time += pd.Timedelta(hours=max(round(rng.gamma(12, hours[state] / 12)), 1))
        state = rng.choice(list(routes[state]), p=list(routes[state].values()))
    return pd.DataFrame(rows, columns=["time", "state"])


def engines(rng: np.random.Generator) -> pd.DataFrame:
    """Forty engines that shake and heat as they wear. The last fifteen are still running."""
    parts = []
    for number in range(40):
        life = round(rng.gamma(16, 4))
        wear = (np.arange(life if number < 25 else round(life * rng.uniform(0.3, 0.95))) / life) ** 2
        columns = {"unit": f"E{number + 1:02}", "cycle": np.arange(len(wear)) + 1}
        columns["vibration"] = rng.normal(2 + 3 * wear, 0.25).round(2)
        columns["heat"] = rng.normal(80 + 10 * wear, 1.5).round(1)
        parts.append(pd.DataFrame(columns).assign(failed=number < 25))
    return pd.concat(parts)


def pump(rng: np.random.Generator) -> pd.DataFrame:
    """A pump that wears four times as fast under load. The last 60 rows hold only the planned load."""
    days = pd.date_range("2022-01-03", periods=1260)
    load = np.repeat(rng.integers(0, 2, 126), 10)
    states, state, left = [], "running", 20.0
    for loaded in load[:-60]:
        left -= 4 if loaded and state == "running" else 1
        if left <= 0:
            state = "service" if state == "running" else "running"
            left = rng.gamma(30, (50 if state == "running" else 4) / 30)
        states.append(state)
    return pd.DataFrame({"date": days, "load": load, "state": states + [""] * 60})


def help_desk(rng: np.random.Generator) -> pd.DataFrame:
    """Twenty weeks of tickets, with a row at each change. Urgent ones move twice as fast, and the channel is noise."""
    hours = {"new": 10, "working": 50, "waiting": 110, "resolved": 70}
    routes = {
        "new": {"working": 1.0},
        "working": {"waiting": 0.35, "resolved": 0.65},
        "waiting": {"working": 1.0},
        "resolved": {"closed": 0.9, "working": 0.1},
    }
    rows = []
    for number, hour in enumerate(np.sort(rng.uniform(0, 20 * 168, 700))):
        state, priority = "new", rng.choice(["normal", "urgent"], p=[0.7, 0.3])
        facts = priority, rng.choice(["mail", "phone", "web"])
        while state in routes:
            rows.append((f"T{number + 1:03}", hour, state, *facts))
            hour += rng.gamma(2, hours[state] / 2) / (2 if priority == "urgent" else 1)
            state = rng.choice(list(routes[state]), p=list(routes[state].values()))
        rows.append((f"T{number + 1:03}", hour, state, *facts))
    log = pd.DataFrame(rows, columns=["ticket", "time", "state", "priority", "channel"])
    log["time"] = (pd.Timestamp("2025-01-06") + pd.to_timedelta(log["time"], "h")).dt.ceil("min")
    return log.sort_values("time", kind="stable")


def tickets(rng: np.random.Generator) -> pd.DataFrame:
    """The help desk's log as it stood after 16 weeks."""
    return help_desk(rng).query("time < '2025-04-28'")


def tickets_later(rng: np.random.Generator) -> pd.DataFrame:
    """The rows of the next two weeks."""
    return help_desk(rng).query("'2025-04-28' <= time < '2025-05-12'")


if __name__ == "__main__":
    for make in (lake, machine, engines, pump, tickets, tickets_later):
        make(np.random.default_rng(0)).to_csv(Path(__file__).with_name(f"{make.__name__}.csv"), index=False)
