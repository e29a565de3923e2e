"""Finding the header among a sheet's first rows."""

from collections.abc import Collection, Sequence

from zoo.tables.cells import header_key

SEARCHED_ROWS = 100


def find_header(rows: Sequence[Sequence[object]], expected: Collection[str]) -> tuple[tuple[int, int], int]:
    """The row that names the most expected columns, or else the first full one; and before it, its score."""
    wanted = {header_key(name) for name in expected}
    filled = [[key for key in map(header_key, row) if key] for row in rows[:SEARCHED_ROWS]]
    if not filled:
        return (0, 0), 0
    named = [len(wanted.intersection(row)) for row in filled]
    if max(named):
        best = named.index(max(named))
    else:
        usual = sorted(map(len, filled))[len(filled) // 2]
        best = next(place for place, row in enumerate(filled) if len(row) >= usual)
    return (named[best], len(filled[best])), best
