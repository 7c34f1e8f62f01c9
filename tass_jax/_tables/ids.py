"""Tell records apart by their ids, in whatever spelling."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._tables.spelling import plain, spelling_key

# Machine-made keys of 15 characters or more, such as Salesforce's, do differ by their case alone.
_MADE_KEY = re.compile(r"(?=.*\d)[A-Za-z\d]{15,}")


def id_key(name: Any) -> str:
    """What all spellings of an id share, as for labels. The number 7 and the text "7" are one, and "07" is another."""
    if isinstance(name, str) and name.isascii() and name.isalnum():
        return name if len(name) >= 15 and _MADE_KEY.fullmatch(name) else name.lower()
    return str(name) if isinstance(name, int) else spelling_key(name)


def numbered(ids: np.ndarray, held: Sequence[Any] = ()) -> tuple[np.ndarray, tuple[Any, ...], list[str]]:
    """The number of each row's record, the ids of all records, and a note on any that were spelt in several ways.

    The records that are `held` keep their numbers. New ones follow as they first appear, in their commonest spelling.
    """
    codes, distinct = pd.factorize(ids)
    found = [name if type(name) is int else plain(name, "An id") for name in distinct.tolist()]
    as_held = {name: number for number, name in enumerate(held)}
    by_key = {} if as_held.keys() >= set(found) else {id_key(name): number for name, number in as_held.items()}
    names, numbers, counts = list(held), [], np.bincount(codes).tolist()
    most_rows: dict[int, int] = {}
    for name, count in zip(found, counts, strict=True):
        number = as_held[name] if name in as_held else by_key.setdefault(id_key(name), len(names))
        if number == len(names):
            names.append(name)
        if number >= len(held) and count > most_rows.get(number, 0):
            names[number], most_rows[number] = name, count
        numbers.append(number)
    merged = [(name, names[n]) for name, n in zip(found, numbers, strict=True) if str(name) != str(names[n])]
    notes = [
        f"Ids in another spelling are merged: {len(merged):,}, such as {spelt!r} with {meant!r}."
        for spelt, meant in merged[:1]
    ]
    return np.array(numbers, np.int64)[codes], tuple(names), notes


def rank_within(record: np.ndarray) -> np.ndarray:
    """For each row, how many earlier rows its record has."""
    order = np.argsort(record, kind="stable")
    rank = np.empty(len(record), np.int64)
    rank[order] = np.arange(len(record)) - np.searchsorted(record[order], record[order])
    return rank


def is_last(record: np.ndarray) -> np.ndarray:
    """For rows that are grouped by record, whether each is its record's last."""
    return np.diff(record, append=-1) != 0


def is_first(record: np.ndarray) -> np.ndarray:
    """For rows that are grouped by record, whether each is its record's first."""
    return np.diff(record, prepend=-1) != 0
