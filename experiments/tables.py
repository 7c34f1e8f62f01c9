"""Markdown tables, and estimates with their Monte Carlo errors in brackets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

PRINTED, PAPERS, DEFAULT, TRUTH = "printed in the paper", "CTL2 and particles", "default", "true parameters"


def markdown(title: str, rows: Iterable[Mapping[str, Any]]) -> str:
    """A titled table. Its columns are the keys of the rows, and an absent cell is a dash."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, ["---"] * len(header), *([str(row.get(key, "–")) for key in header] for row in rows)]
    return f"{title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _with_error(value: float, error: float) -> str:
    if not np.isfinite(value):
        return "–"
    if not error > 0:
        return f"{value:.4g}"
    digits = int(np.clip(-np.floor(np.log10(error / 2)), 0, 4))
    return f"{value:.{digits}f} ({error:.{digits}f})"


def mean(values: pd.Series) -> str:
    return _with_error(values.mean(), values.sem())


def rmse(errors: pd.Series) -> str:
    value = np.sqrt((errors**2).mean())
    return _with_error(value, (errors**2).sem() / (2 * value) if value else 0)


def rmse_ratio(errors: pd.Series, reference: pd.Series) -> str:
    """The ratio of two RMSEs on the same series, by the delta method."""
    pairs = pd.concat([errors, reference], axis=1, join="inner").dropna() ** 2
    shares = pairs / pairs.mean()
    value = np.sqrt(pairs.iloc[:, 0].mean() / pairs.iloc[:, 1].mean())
    return _with_error(value, value * (shares.iloc[:, 0] - shares.iloc[:, 1]).sem() / 2)


def rate(hits: pd.Series) -> str:
    """A mean of values from 0 to 1, in percent."""
    hits = hits.dropna().astype(float)
    return f"{100 * hits.mean():.1f} ({100 * np.nan_to_num(hits.sem()):.1f})" if len(hits) else "–"


def failures(records: pd.DataFrame) -> dict[str, str]:
    """The last column of a row: fits that failed, and fits that did not converge but are counted."""
    once = records.drop_duplicates("replication")
    return {"failed / unconverged": f"{once['failed'].sum()} / {(~once['converged'] & ~once['failed']).sum()}"}


def ratios(heading: str, table: pd.DataFrame) -> list[dict[str, str]]:
    """The lines of a table of ratios and covers, whose index goes under the heading."""
    return [
        {heading: str(name)}
        | {k: "" if pd.isna(v) else format(v, ".0%" if "cover" in k else ".2f") for k, v in row.items()}
        for name, row in table.iterrows()
    ]
