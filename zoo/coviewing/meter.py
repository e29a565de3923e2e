"""From a people meter's log, which lists only who watched what and when, to the table that `read` takes."""

import math

import numpy as np
import pandas as pd

from zoo.coviewing import occasions as occasion_columns
from zoo.coviewing.data import ONE_SET
from zoo.errors import InputError, listing
from zoo.tables import DateFormat, Source, Table, find_labels, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size

_MOST_ROLES = 100  # before pooling


def _roster(source: Source, household: str, member: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Households, members, and which household has which."""
    table = open_table(source, [household, member], "the roster", [household])
    (homes, labels), people = table.labels(household), table.categories(member)
    if len(people.categories) > _MOST_ROLES:
        problem = f"there are {len(people.categories):,} different members, and each would become a column."
        table.fail(f"{problem} Give a role that households share, such as mother, in place of a person's id.", member)
    present = np.zeros((len(labels), len(people.categories)), dtype=bool)
    present[homes, people.codes] = True
    return labels, np.array(people.categories), present


def _places(log: Table, column: str, known: np.ndarray) -> np.ndarray:
    codes, labels = log.labels(column)
    places = find_labels(labels, known)[codes]
    if (places < 0).any():
        log.fail(f"{labels[codes[places < 0][0]]!r} is not in the roster. Add it there.", column, places < 0)
    return places


def _calendar(
    log: Table, when: dict[str, np.ndarray], listed: dict[str, np.ndarray] | None
) -> tuple[pd.MultiIndex, str]:
    """From the log's days and occasions, or those that a calendar has `listed`."""
    times = list(when)
    found = pd.MultiIndex.from_arrays(list((listed or when).values()), names=times).unique().sort_values()
    if listed is not None:
        return found, "those of the calendar"
    levels = [np.unique(values) for values in when.values()]
    check_size(log.name, "rows", math.prod(map(len, levels)), "List the occasions in calendar=.")
    if levels[-1].dtype.kind == "i" and len(levels[-1]) > 1:
        step = np.gcd.reduce(np.diff(levels[-1]))
        check_size(log.name, "rows", np.ptp(levels[-1]) // step, "List the occasions in calendar=.")
        levels[-1] = np.arange(levels[-1][0], levels[-1][-1] + 1, step)
        return pd.MultiIndex.from_product(levels, names=times), "every step from the log's first to its last"
    every = pd.MultiIndex.from_product(levels, names=times)
    if occasion_columns.has_calendar_days(when, is_log=True):
        # The first day then has no small hours, and the last no evening.
        every = every[every.slice_indexer(found[0], found[-1])]
    return every, "those at which anyone watched; calendar= can add others"


def from_meter(
    log: Source,
    roster: Source | None = None,
    calendar: Source | None = None,
    *,
    household: str = "household",
    occasion: str = "occasion",
    member: str = "member",
    genre: str = "genre",
    day: str | None = None,
    date_format: DateFormat = None,
) -> pd.DataFrame:
    """Turn a people meter's log into the table that `read` takes, by adding the occasions when the set was off.

    Every household is taken to be metered on every occasion. The model assumes one set, so two genres at once in a
    household are refused, and the error names the rows.

    Parameters
    ----------
    log
        A table with one row for each person watching on each occasion. Like the other two, it is a DataFrame, a file's
        path or a `zoo.TableFile`.
    roster
        A table with one row per household and member. Without it, a member who never watched is taken to be absent, and
        a household that never watched is unknown.
    calendar
        A table with one row per occasion, or per day and occasion. Without it, occasions that are whole numbers are
        filled in from the log's first to its last, and other occasions are those at which anyone watched.
    household
        The column of household labels, in the log and the roster.
    occasion
        The column of numbers, dates or times, in the log and the calendar.
    member
        The column of roles that households share, such as `mother`, in the log and the roster. It may hold up to 100
        different roles, which `pool` in `read` can join.
    genre
        The log's column of the genre watched.
    day
        A column of numbers or dates in the log and the calendar, for occasions that restart every day.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"` or `"%H%M"`, or
        `"excel"` for a spreadsheet's day numbers, `"unix"` for seconds since 1970, or `"number"`. A dict gives one for
        each column. By default the format is inferred.

    Returns
    -------
    pd.DataFrame
        One row per household and occasion. It has the household, day, occasion and genre columns under their own names,
        and a 0/1 column for each role, empty where the household lacks it. No other column is carried over. Its `attrs`
        hold notes on what was assumed, which are shown when the result of `read` is printed.
    """
    times = [name for name in (day, occasion) if name]
    table = open_table(log, [household, member, genre, *times], "the log", [household], date_format)
    check_identifiers(table, household)
    table.require(member, "Fill it in, or remove the row.")
    table.require(genre, "Fill it in; occasions when the set was off need no row.")
    labels, members, present = _roster(table if roster is None else roster, household, member)
    if taken := set(members) & {household, genre, *times}:
        raise InputError(f"The member {listing(taken)} has the name of another column. Rename it.")
    home, person, shown = _places(table, household, labels), _places(table, member, members), table.categories(genre)
    if not present[home, person].all():
        table.fail("the roster has no such member in this household. Add it there.", member, ~present[home, person])
    logged, listed = occasion_columns.as_written(table, day, occasion), None
    if calendar is not None:
        calendar = open_table(calendar, times, "the calendar", (), date_format)
        listed = occasion_columns.as_written(calendar, day, occasion)
    begins = occasion_columns.evening_begins(table, listed or logged, is_log=listed is None)
    logged = occasion_columns.in_their_evening(logged, begins)
    occasions, chosen = _calendar(table, logged, listed and occasion_columns.in_their_evening(listed, begins))
    when = occasions.get_indexer(pd.MultiIndex.from_arrays(list(logged.values())))
    if (when < 0).any():
        table.fail("this occasion is not in the calendar. Add it there, or remove the row.", occasion, when < 0)
    check_size(table.name, "rows", len(labels) * len(occasions))
    row = home * len(occasions) + when
    clash = (pd.Series(shown.codes).groupby(row).transform("nunique") > 1).to_numpy()
    if clash.any():
        table.fail(f"one household watches two genres at once. {ONE_SET}", genre, clash)
    table.check_unique({household: home, occasion: when, member: person}, "Keep one row for each.")

    viewing = occasions[np.tile(np.arange(len(occasions)), len(labels))].to_frame(index=False)
    viewing.insert(0, household, labels.repeat(len(occasions)))
    codes, watching = np.full(len(viewing), -1), np.where(present, 0.0, np.nan).repeat(len(occasions), axis=0)
    codes[row], watching[row, person] = shown.codes, 1
    viewing[genre] = pd.Categorical.from_codes(codes, shown.categories)
    viewing[list(members)] = pd.DataFrame(watching, columns=members).astype("Int64")
    notes = [*table.notes, f"{np.sum(codes < 0):,} occasions were filled in as off. The occasions are {chosen}."]
    if roster is None:
        notes.append(f"With no roster, {np.sum(~present):,} members who never watched were taken to be absent.")
    viewing.attrs = {"origin": table.origin or table.name, "notes": notes}
    return viewing
