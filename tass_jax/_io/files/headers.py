"""Name the columns of a table from a header of one row or several."""


def header_names(stack: list[list[str]], main: int, width: int) -> tuple[list[str], tuple[tuple[str, ...], ...]]:
    """The names, and what each row calls each column. The `main` row gives the names if it tells them all apart."""
    rows = [([" ".join(cell.lstrip("#").split()) for cell in row] + [""] * width)[:width] for row in stack]
    if len(rows) < 2:
        return rows[0] if rows else [""] * width, ()
    first = rows.pop()[0] if main < len(rows) - 1 else rows[main][0] or next((row[0] for row in rows if row[0]), "")
    for row in rows[:main]:  # a merged cell names the columns to its right too
        for column in range(2, width):
            row[column] = row[column] or row[column - 1]
    aliases = tuple(tuple(row[column] for row in rows if row[column]) for column in range(width))
    telling = [row for row in rows if all(row[1:]) and len(set(row[1:])) == width - 1]
    if telling:  # beside one column of values, the top row says what they are and those below say whose
        return [first, *telling[0 if width == 2 and len(stack) > len(rows) else -1][1:]], aliases
    varying = [row for row in rows if len(set(row[1:])) > 1] or rows[-1:]
    return [first, *(" ".join(row[c] for row in varying if row[c]) for c in range(1, width))], aliases
