"""Spoil the sample files at random. `python -m tests.cli.fuzzing 20000` runs at length, and prints each traceback."""

import random
import warnings
from pathlib import Path

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_series
from tests.fuzzing import count_read, fuzz_at_length
from tests.histories import prepared

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAMPLES = sorted([*FIXTURES.glob("logs/*.csv"), *FIXTURES.glob("inputs/*.csv")])
CELLS = ["", " ", "NaN", "-1", "0", "1e308", "inf", "unknown", "9999-12-31", "0001-01-01", "2021-02-30", "25:61"]
CELLS += [
    "1:30:00",
    "2020-01-01T00:00:00+05:30",
    "90 min",
    "PT1H",
    '"',
    "é\u200b",
    "\t",
    "true",
    "1,5",
    "<b>",
    "2" * 25,
]
HEADERS = ["start", "end", "duration", "state", "date", "id", "year", "time", "", "value", "length (min)"]


def spoilt(rng, text=None, headers=HEADERS):
    """The text, or else the first lines of a sample, with a few faults."""
    lines = (
        text.splitlines() if text else rng.choice(SAMPLES).read_text().splitlines()[: rng.choice([3, 12, 60, 60, 200])]
    )
    rows = [line.split(",") for line in lines]
    for _ in range(rng.randint(1, 3)):
        row, fault = rng.choice(rows), rng.randrange(8)
        column = rng.randrange(len(row))
        if fault < 2:
            row[column] = rng.choice(CELLS)
        elif fault == 2:
            rows[0][column % len(rows[0])] = rng.choice(headers)
        elif fault == 3:
            rows.insert(rng.randrange(len(rows)) + 1, list(row))
        elif fault == 4:
            rows[1:] = rng.sample(rows[1:], len(rows) - 1) if rng.random() < 0.5 else rows[:0:-1]
        elif fault == 5:
            rows = [(one[:column] + one[column + 1 :]) or one for one in rows]
        elif fault == 6:
            cell = rng.choice(CELLS)
            rows[1:] = [[*one[:column], cell, *one[column + 1 :]] for one in rows[1:]]
        else:
            rows = [[*one, one[column % len(one)]] for one in rows]
    return "\n".join(",".join(row) for row in rows)


def read_every_way(seed, folder):
    """As a file and as a frame, up to the fit. Only a `TassError` may stop either. Returns how many got through."""
    rng, path = random.Random(seed), Path(folder) / "spoilt.csv"
    path.write_text(spoilt(rng))

    def from_file():
        read = read_series(path, ReadOptions())
        prepared(**read.fit_arguments)

    def from_frame():
        try:
            frame = pd.read_csv(path)
        except ValueError:
            raise TassError("pandas cannot read it") from None
        asked = rng.choice([{"series": frame}, {"labels": frame}, {"series": frame, "labels": frame.columns[-1]}])
        prepared(**asked, **rng.choice([{}, {}, {"until": "2023-01-01"}, {"step": "1D"}, {"id": frame.columns[0]}]))

    return count_read(from_file, from_frame)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fuzz_at_length(read_every_way)
