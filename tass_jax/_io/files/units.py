"""Units written beside numbers, and their conversion to one."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.cells import Column, FileTable

_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "h": 100.0, "k": 1e3}
_PREFIXES |= {"K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_BASES = r"(?i:wh?|va?r?h?|ah?|hz|pa|j|l|n|bar|mol|ω|ohm|bit|bps|sv)|g|m|s|B|b"
_OTHERS = {"sec": ("s", 1.0), "min": ("s", 60.0), "h": ("s", 3600.0), "hr": ("s", 3600.0), "t": ("g", 1e6)}
_OTHERS |= {"ppm": ("ppm", 1.0), "ppb": ("ppm", 1e-3)}
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9}
_NUMBER = r"[-+−(]?[\d.,][\d.,'’ \x{a0}\x{202f}]*?(?:[eE][-+]?\d+)?\)?"
_UNIT = r"[\pL°℃℉‰][\pL\pN°/·^*. -]{0,15}"
_MEASURE = rf"^(?P<number>{_NUMBER})[ \x{{a0}}\x{{202f}}]*(?P<unit>{_UNIT})?$"
_ONE_MEASURE = re.compile(
    r"[<>≤≥]?=? ?[-+−]?\d(?:[\d.,]|\s\d{3})*\s?(?!(?:st|nd|rd|th|[ap]m)$)(?:[^\W\d_]|[°℃℉‰])[\w°/·^.]{0,11}"
)


def looks_like_measure(text: str) -> bool:
    """Whether the text is a number followed by a unit."""
    return bool(_ONE_MEASURE.fullmatch(text))


def split_units(cells: Column) -> tuple[Column, Column]:
    """The cells without their units, and those units, "" where there is none."""
    parts = pc.extract_regex(cells, _MEASURE)
    return pc.coalesce(pc.struct_field(parts, "number"), cells), pc.struct_field(parts, "unit").fill_null("")


def are_alike(names: list[str]) -> bool:
    """Whether these units measure one thing, as W and kW do."""
    return len({_base_and_size(name)[0] for name in names}) == 1


def to_one_unit(
    table: FileTable, column: int, values: np.ndarray, units: Column, wanted: str | None
) -> tuple[np.ndarray, str | None, list[str]]:
    """Each cell's factor, the unit that results, and a note. The factor is NaN for a stray suffix on a bare number."""
    encoded = units.dictionary_encode()
    names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    counts = np.bincount(codes[~np.isnan(values) & (values != 0)], minlength=len(names))
    used = [names[i] for i in np.argsort(-counts, kind="stable") if counts[i]]
    if not any(used):
        return np.ones(len(values)), wanted, []
    called = repr(table.name(column))
    if wanted in (None, "") and set(used) <= set(_MULTIPLES) and (len(used) > 1 or wanted == "" or used == ["k"]):
        note = f"In {called}, k stands for thousands, M for millions and B for billions."
        return np.array([_MULTIPLES.get(name, 1.0) for name in names])[codes], "", [note]
    if not wanted and not used[0]:
        return np.where(np.array(names)[codes] == "", 1.0, np.nan), None, []
    wanted = wanted or used[0]
    base, size = _base_and_size(wanted)
    for unit in used:
        if _base_and_size(unit)[0] != base:
            row = int(np.argmax((codes == names.index(unit)) & ~np.isnan(values) & (values != 0)))
            found = f"is in {unit}, which cannot be converted to" if unit else "has no unit, beside others in"
            raise TassError(
                f"The column {called} mixes unlike units: {str(table.columns[column][row].as_py())[:40]!r}"
                f"{table.where(row)} {found} {wanted}. Write every value in one unit."
            )
    others = [unit for unit in used if unit != wanted]
    note = f"{called} is read in {wanted}" + (f", converted from {', '.join(others)} where need be." if others else ".")
    return np.array([_base_and_size(name)[1] / size for name in names])[codes], wanted, [note]


def refuse_mixed_currencies(table: FileTable, column: int, cells: Column) -> None:
    """Refuse a column with more than one currency sign."""
    signs = pc.struct_field(pc.extract_regex(cells, "(?P<sign>[$€£¥₹%])"), "sign").drop_null().unique().to_pylist()
    if len(signs) > 1:
        row = pc.index(pc.match_substring(cells, signs[1]), pa.scalar(True)).as_py()
        raise TassError(
            f"The column {table.name(column)!r} mixes unlike units: {signs[1]}{table.where(row)} beside {signs[0]}. "
            "Write every value in one unit."
        )


def _base_and_size(unit: str) -> tuple[str, float]:
    top, slash, per = unit.replace(" ", "").replace("²", "2").replace("³", "3").rstrip(".").partition("/")
    per = slash + per.casefold()
    if top in _OTHERS:
        return _OTHERS[top][0] + per, _OTHERS[top][1]
    if parts := re.fullmatch(rf"({'|'.join(_PREFIXES)})??({_BASES})([23]?)", top):
        base = parts[2] if parts[2] in "Bb" else parts[2].casefold()
        return base + parts[3] + per, _PREFIXES.get(parts[1], 1.0) ** int(parts[3] or 1)
    return top.casefold().lstrip("°") + per, 1.0
