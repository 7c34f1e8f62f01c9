"""Say how a table was read, and refuse it where that is in doubt."""

import re
import shlex
from collections.abc import Iterable, Mapping

from tass_jax._errors import TassError
from tass_jax._tables.roles.vocabulary import kind_of_role

_MOST_LISTED = 12


def in_words(roles: Mapping[str, str], columns: Iterable[str] = ()) -> str:
    """Such as "'id' as id, 'a' and 'b' as value". Those of the `columns` that have no role come last."""
    by_role: dict[str, list[str]] = {}
    for name, role in roles.items():
        by_role.setdefault(kind_of_role(role), []).append(name)
    parts = [f"{_listed(names)} as {role}" for role, names in by_role.items()]
    if undecided := [name for name in columns if name not in roles]:
        parts.append(f"no role yet for {_listed(undecided)}")
    return "; ".join(parts)


def refusal(
    why: str,
    roles: Mapping[str, str],
    columns: Iterable[str],
    likeliest: Mapping[str, str],
    where: Mapping[str, str] | None = None,
) -> TassError:
    """An error that ends with one reading, as arguments and as flags, which can be pasted as they are."""
    advice = {"roles": dict(likeliest), "where": dict(where or {})}
    arguments = ", ".join(f"{name}={given!r}" for name, given in advice.items() if given)
    flags = " ".join(
        f"{flag} {_quoted(f'{column}={value}')}"
        for flag, given in zip(("--role", "--where"), advice.values(), strict=True)
        for column, value in given.items()
    )
    return TassError(f"{why} Read so far: {in_words(roles, columns)}. The likeliest reading is {arguments} ({flags})")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def _quoted(word: str) -> str:
    """Quoted for a shell, and so that it cannot be taken for the end of a clause."""
    if "'" in word and not re.search(r'["$`\\!]', word):
        return f'"{word}"'
    return f"'{word}'" if shlex.quote(word) == word and re.search(r",|\.$", word) else shlex.quote(word)
