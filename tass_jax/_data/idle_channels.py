"""Leave out the channels that can say nothing."""

import numpy as np

SAME = 1e-9  # how far from ±1 the correlation of a channel with its copy in other units can be


def useful_channels(values: np.ndarray, names: tuple[str | None, ...], labelled: bool) -> tuple[list[int], list[str]]:
    """The columns to keep, and a note on each of the others. Without labels one always stays."""
    kept: list[int] = []
    faults = {}
    for i, column in enumerate(values.T):
        seen = column[~np.isnan(column)]
        if not seen.size:
            faults[i] = "has no values"
        elif seen.min() == seen.max():
            faults[i] = "is constant"
        elif (twin := next((j for j in kept if _copies(column, values[:, j])), None)) is not None:
            faults[i] = f"is a copy of {names[twin]!r}"
        else:
            kept.append(i)
    if faults and not kept and not labelled:
        kept = [min(faults, key=lambda i: faults[i] != "is constant")]
    called = ["The series" if name is None else f"The channel {name!r}" for name in names]
    return kept, [f"{called[i]} {fault}, and is left out." for i, fault in faults.items() if i not in kept]


def _copies(column: np.ndarray, other: np.ndarray) -> bool:
    seen = ~np.isnan(column)
    if seen.sum() < 10 or np.isnan(other[seen]).any() or np.ptp(other[seen]) == 0:
        return False
    scaled = [part / np.abs(part).max() for part in (column[seen], other[seen])]
    return bool(1 - abs(np.corrcoef(*scaled)[0, 1]) < SAME)
