"""Labels as people write them: one label in several spellings, and words that stand for no reading."""

import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError

Label = str | int | float | bool

_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "wahr", "ja"), 1.0)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "off", "0", "falsch", "nein"), 0.0)
# Both are matched against a label's letters and digits alone.
_NO_READING = re.compile(
    r"unk(nown)?(state|status|value)?|(state|status)unknown|un(available|defined|scored|labell?ed|classified|determined"
    r"|specified|readable|recorded)|not(available|known|scored|recorded|measured|connect|applicable|set)|na[nt]?|null"
    r"|missing(data|value)?|no(data|value|reading|sample|record|result|signal|comms?|response)|invalid(data|value)?"
    r"|(io|comms?|communications?|connection|read|sensor|link)(timeout|fail(ure|ed)?|err(or)?|lost|loss)"
    r"|lost(connection|signal|comms?)|bad(input|data|quality|value)|scanoff|ptcreated|arte?i?fact"
    r"|unbekannt|nichtverfügbar|keinedaten|inconnue?|indisponible|desconocido|nodisponible|sconosciuto|onbekend|不明|未知"
)
_PERHAPS_NO_READING = re.compile(r"offline|disconnected|notconnected|unreachable|timeout|timedout|none|bad|nd|x")
_STYLING = re.compile(r"\x1b\[[0-9;]*m|</?(?:b|i|u|em|strong|span|font)\b[^<>]*>|&nbsp;|^\*\*([^*]+)\*\*$")
_NEGATION = re.compile(r"^(un|not?|dis|in)")
_OPPOSITES = {"offline": "online", "bad": "good", "missing": "present", "-": "+"}


def plain(label: Any, what: str = "A label") -> Label | None:
    """A label or an id as a plain Python value, None if it is empty."""
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, str):
        return str(label).strip() or None
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, numbers.Real) and np.isfinite(float(label)):
        return int(float(label)) if float(label).is_integer() else float(label)
    raise TassError(f"{what} must be a word, a number or a truth value, not {label!r}. Convert it with astype(str).")


def distinct_labels(labels: np.ndarray) -> tuple[np.ndarray, list[Label | None]]:
    """The number of each row's label, or -1, and the labels as plain values."""
    try:
        rows, distinct = pd.factorize(labels)
    except TypeError:
        raise TassError("A label must be a word, a number or a truth value. Give one for each row.") from None
    return rows, [plain(label) for label in distinct]


def sorted_labels(names: Iterable[Label]) -> tuple[Label, ...]:
    return tuple(sorted(names, key=lambda name: (isinstance(name, str), name)))


@lru_cache(4096, typed=True)
def spelling_key(label: Label) -> str:
    """What all spellings of a label share. Case, spaces, Unicode forms, styling and a last full stop do not count."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", str(label)).casefold()).replace("\u2212", "-")
    text = _STYLING.sub(r"\1", text) or text
    text = "".join(c for c in text if not c.isspace() and unicodedata.category(c) not in ("Cf", "Cc"))
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text.rstrip(".。") or text)


def spellings(labels: np.ndarray, apart: Collection[Any] = ()) -> list[list[Label]]:
    """The spellings of each label, both commonest first. Two spellings that `apart` names are two labels."""
    rows, found = distinct_labels(labels)
    keys = [spelling_key(name) for name in apart]
    apart = [name for name in apart if keys.count(spelling_key(name)) > 1]
    groups: dict[Any, dict[Label, int]] = {}
    for name, count in zip(found, np.bincount(rows[rows >= 0]).tolist(), strict=True):
        if name is not None and spelling_key(name):
            group = groups.setdefault((name,) if str(name) in apart else spelling_key(name), {})
            group[name] = group.get(name, 0) + count
    by_count = sorted(groups.values(), key=lambda group: -sum(group.values()))
    return [sorted(group, key=lambda name: -group[name]) for group in by_count]


def as_truth(cells: pd.Series) -> np.ndarray | None:
    """A column of truth values, in words or numbers, as 1, 0 and NaN. None if it holds anything else."""
    rows, found = pd.factorize(cells)
    truths = [np.nan if cell is None else _TRUTHS.get(spelling_key(cell)) for cell in map(plain, found[:20])]
    return None if None in truths or len(found) > 20 else np.array([*truths, np.nan])[rows]


def is_no_reading(label: Label, among: Collection[Label], perhaps: bool = False) -> bool:
    """Whether a label says that there was no reading, given the labels that it is found among.

    With `perhaps`, so does one that is as often a real state, such as "offline".
    """
    key = spelling_key(label)
    others = {spelling_key(name) for name in among} - {key}
    if (code := _whole(key)) is not None:
        codes = [other for other in map(_whole, others) if other is not None]
        return _is_code(code, codes, perhaps) if len(codes) == len(others) else code < 0 and not codes
    word = re.sub(r"[\W_]", "", key)
    if {_NEGATION.sub("", word), _OPPOSITES.get(key)} & others:
        return False
    marks = key.endswith("?") or re.fullmatch(r"[-_.–—*]+|#[a-z/0]+[!?]", key)
    return bool(marks or _NO_READING.fullmatch(word) or (perhaps and _PERHAPS_NO_READING.fullmatch(word)))


def _whole(key: str) -> int | None:
    return int(key) if re.fullmatch(r"-?[0-9]{1,12}", key) else None


def _is_code(code: int, others: list[int], perhaps: bool) -> bool:
    """Whether a number stands apart from numbered stages. -1, 0, 1 is a scale, and -1, 0, 1, 2, 3 is not."""
    stages = [other for other in others if 0 <= other < 99]
    if len(stages) < 2:
        return False
    if code >= 0:
        return code in (9,) * perhaps + (99, 255, 999, 9999) and 1.5 * max(stages) <= code and max(stages) < 20
    return perhaps or -code not in stages or min(code, *others) != -max(stages)


def is_mistyped(label: Label, right: Label) -> bool:
    """Whether `label` is `right` with a remark after a tab or a line break, or with one slip of a letter.

    A word that is a mere tag, as in "stage B", has no slips.
    """
    if label != right and spelling_key(re.split(r"[\t\r\n]", str(label))[0]) == spelling_key(right):
        return True
    words = [re.split(r"[\W_]+", str(name).casefold()) for name in (label, right)]
    differing = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
    if len(words[0]) != len(words[1]) or len(differing) != 1:
        return False
    typed, meant = differing[0]
    if not (typed + meant).isalpha() or (len(meant) < 4 and meant not in ("on", "off", "low", "dry", "wet", "run")):
        return False
    return bool(_less_one(typed) & _less_one(meant))


def _less_one(word: str) -> set[str]:
    return {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))}
