"""From a people meter's log, which lists only who watched what and when, to the table that `read` takes."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.coviewing.data import occasions as occasion_columns
from zoo.coviewing.data.watching import AVAILABLE, has_two_sets
from zoo.errors import InputError, listing
from zoo.tables import DateFormat, Key, Missing, Rules, Source, Table, open_table, times
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size
from zoo.tables.survey import given_weights

_MOST_ROLES = 100  # before pooling


class _Roster(NamedTuple):
    """Which household has which members, according to `table`."""

    table: Table
    households: np.ndarray
    members: np.ndarray
    present: np.ndarray  # (household, member)

    @classmethod
    def of(cls, table: Table, household: str, member: str) -> "_Roster":
        homes, labels = table.labels(household)
        people = table.categories(member)
        if len(people.categories) > _MOST_ROLES:
            problem = f"there are {len(people.categories):,} different members, and each would become a column."
            remedy = "Give a role that households share, such as mother, in place of a person's id."
            table.fail(f"{problem} {remedy}", member)
        present = np.zeros((len(labels), len(people.categories)), dtype=bool)
        present[homes, people.codes] = True
        return cls(table, labels, np.array(people.categories), present)

    def places(self, log: Table, column: str, known: np.ndarray) -> np.ndarray:
        return log.places_among(column, known, f"is not in {self.table.name}. Add it there.")

    def people(self, log: Table, household: str, member: str) -> tuple[np.ndarray, np.ndarray]:
        """The household and the member of each of a log's rows."""
        home = self.places(log, household, self.households)
        person = self.places(log, member, self.members)
        if (unknown := ~self.present[home, person]).any():
            log.fail(f"{self.table.name} has no such member in this household. Add it there.", member, unknown)
        return home, person


def _check_written_alike(table: Table, when: dict[str, np.ndarray], logged: dict[str, np.ndarray]) -> None:
    for column, values in when.items():
        if values.dtype.kind.replace("i", "f") != logged[column].dtype.kind.replace("i", "f"):
            table.fail("it is written differently from the log's. Use numbers, dates or times in both.", column)


def _calendar(
    log: Table, when: dict[str, np.ndarray], listed: dict[str, np.ndarray] | None
) -> tuple[pd.MultiIndex, str]:
    """From the log's days and occasions, or those that a calendar has `listed`."""
    names = list(when)
    seen = pd.MultiIndex.from_arrays(list((listed or when).values()), names=names).unique().sort_values()
    if listed is not None:
        return seen, "those of the calendar"
    levels = [np.unique(values) for values in when.values()]
    check_size(log.name, "rows", math.prod(map(len, levels)), "List the occasions in calendar=.")
    if levels[-1].dtype.kind == "i" and len(levels[-1]) > 1:
        step = np.gcd.reduce(np.diff(levels[-1]))
        check_size(log.name, "rows", np.ptp(levels[-1]) // step, "List the occasions in calendar=.")
        levels[-1] = np.arange(levels[-1][0], levels[-1][-1] + 1, step)
        return pd.MultiIndex.from_product(levels, names=names), "every step from the log's first to its last"
    every = pd.MultiIndex.from_product(levels, names=names)
    if occasion_columns.has_calendar_days(when, is_log=True):
        # The first day then has no small hours, and the last no evening.
        every = every[every.slice_indexer(seen[0], seen[-1])]
    return every, "those at which anyone was logged; calendar= can add others"


def _positions(log: Table, when: dict[str, np.ndarray], occasions: pd.MultiIndex) -> np.ndarray:
    positions = occasions.get_indexer(pd.MultiIndex.from_arrays(list(when.values())))
    if (positions < 0).any():
        log.fail(
            "this occasion is not in the calendar. Add it there, or remove the row.", list(when)[-1], positions < 0
        )
    return positions


def _occasions(
    logs: list[Table], calendar: Source | None, day: str | None, occasion: str
) -> tuple[pd.MultiIndex, list[np.ndarray], str]:
    """Every occasion, the position among them of each log's rows, and how they were chosen."""
    written = [occasion_columns.as_written(log, day, occasion) for log in logs]
    listed = None
    _check_written_alike(logs[-1], written[-1], written[0])
    logged = {name: np.concatenate([by_column[name] for by_column in written]) for name in written[0]}
    if calendar is not None:
        table = open_table(calendar, list(logged), "the calendar", (), logs[0].date_format, logs[0].rules)
        listed = occasion_columns.as_written(table, day, occasion)
    begins = occasion_columns.evening_begins(logs[0], listed or logged, is_log=listed is None)
    in_order = partial(occasion_columns.in_their_evening, begins=begins)
    occasions, chosen = _calendar(logs[0], in_order(logged), in_order(listed) if listed else None)
    positions = [_positions(log, in_order(when), occasions) for log, when in zip(logs, written, strict=True)]
    return occasions, positions, chosen


def _sets_watched(log: Table, row: np.ndarray, genre: str, screen: str | None) -> np.ndarray:
    """For each of the log's rows, 1 or 2, in the order of the sets that are on in its `row` of the result."""
    if screen:
        log.require(screen, "Fill it in, also in a household that has one set.")
    named = log.categories(screen).codes if screen else np.zeros(len(log), dtype=int)
    clash = (pd.Series(log.categories(genre).codes).groupby([row, named]).transform("nunique") > 1).to_numpy()
    if clash.any() and screen:
        log.fail("one set shows two genres at once. Keep one genre for each set and occasion.", genre, clash)
    if clash.any():
        remedy = "Keep one genre, or if it has two sets, name the column that tells them apart in screen=."
        log.fail(f"one household watches two genres at once. {remedy}", genre, clash)
    number = pd.Series(named).groupby(row).rank(method="dense").to_numpy(int)
    if (number > 2).any():
        problem = "one household has three sets on at once, and the model takes two. Leave out the least used one."
        log.fail(problem, screen, np.isin(row, row[number > 2]))
    return number


def _number_of_sets(roster: _Roster, household: str, sets: str) -> np.ndarray:
    """(household,)"""
    home = roster.table.labels(household)[0]
    two = has_two_sets(roster.table, sets)
    any_two = np.bincount(home, two) > 0
    if (differs := any_two[home] & ~two).any():
        roster.table.fail("it differs between members of one household. Give them all the same.", sets, differs)
    return 1 + any_two


def _not_metered(table: Table, roster: _Roster, household: str, days: pd.Index) -> tuple[np.ndarray, str]:
    """Whether `table` lists each (household, occasion), for occasions that fall on these `days`, and a note."""
    day = str(days.name)
    listed = times.calendar(table, day)
    _check_written_alike(table, {day: listed}, {day: days.to_numpy()})
    codes, distinct = pd.factorize(days)
    home = roster.places(table, household, roster.households)
    place = distinct.get_indexer(pd.Index(listed))
    missed = np.zeros((len(roster.households), len(distinct)), dtype=bool)
    missed[home[place >= 0], place[place >= 0]] = True
    note = f"{missed[:, codes].sum():,} occasions were left out, since they fell on a household's unmetered days."
    if (place < 0).any():
        note += f" {np.sum(place < 0):,} of the {len(table):,} days listed are not among the occasions."
    return missed[:, codes], note


def _by_member(roster: _Roster, occasions: int, cells: tuple[np.ndarray, np.ndarray], values: Any) -> np.ndarray:
    """(row, member): `values` in these cells, NaN for a member whom the household lacks, and otherwise 0."""
    by_member = np.where(roster.present, 0.0, np.nan).repeat(occasions, axis=0)
    by_member[cells] = values
    return by_member


def from_meter(
    log: Source,
    roster: Source | None = None,
    calendar: Source | None = None,
    *,
    household: Key = "household",
    occasion: str = "occasion",
    member: str = "member",
    genre: str = "genre",
    day: str | None = None,
    date_format: DateFormat = None,
    presence: Source | None = None,
    unmetered: Source | None = None,
    screen: str | None = None,
    sets: str | None = None,
    weight: str | None = None,
    missing: Missing = None,
) -> pd.DataFrame:
    """Turn a people meter's log into the table that `read` takes, by adding the occasions when the set was off.

    Every household is taken to be metered on every occasion, except on its `unmetered` days. Without `screen`, two
    genres at once in a household are refused, and the error names the rows.

    Parameters
    ----------
    log
        A table with one row for each person watching on each occasion. Like the others, it is a DataFrame, a file's
        path or a `zoo.TableFile`.
    roster
        A table with one row per household and member. Without it, a member who was never logged is taken to be absent,
        and such a household is unknown.
    calendar
        A table with one row per occasion, or per day and occasion. Without it, occasions that are whole numbers are
        filled in from the log's first to its last, and other occasions are those at which anyone was logged.
    household
        The column of household labels, in the log and the roster, or a list of columns.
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
    presence
        A table with one row for each person who is at home and awake on each occasion, whether watching or not. It has
        the log's household, member, day and occasion columns, and its occasions are as long as the log's.
    unmetered
        A table with one row for each household and `day` on which its meter did not report. Those occasions are left
        out, where they would otherwise be taken for off.
    screen
        For homes with two sets, the log's column that says which set the person watched. If the log does not say,
        give the genre's column: those who watch the same genre are then taken to share a set.
    sets
        With `screen`, the roster's column that says whether the household has 1 set or 2.
    weight
        A column of sampling weights above zero, the same in all of a household's rows. It is the roster's or, without
        one, that of `presence` or else of the log.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    pd.DataFrame
        One row per household and occasion. It has the household, day, occasion and genre columns under their own names,
        and a 0/1 column for each role, empty where the household lacks it. With `presence` it has the columns
        `{member}_available`. With `screen` it has `second_` followed by the genre column's name, and a role's column is
        1 or 2 for the set watched. No other column is carried over but `sets` and `weight`. Its `attrs` hold notes on
        what was assumed, which are shown when the result of `read` is printed.

    Examples
    --------
    >>> viewing = coviewing.from_meter("log.csv", day="day", presence="at_home.csv", unmetered="faults.csv")
    >>> data = coviewing.read(viewing)
    """
    if unmetered is not None and not day:
        raise InputError("unmetered= lists days, so the log needs a column of days. Name it in day=.")
    if sets and (roster is None or not screen):
        raise InputError("sets= names a column of the roster, and needs both roster= and screen=. Give those too.")
    rules = Rules.of(missing)
    household = rules.key(household)
    timed = [name for name in (day, occasion) if name]
    who = [household, member]
    table = open_table(log, [*who, genre, *timed, *filter(None, [screen])], "the log", [household], date_format, rules)
    check_identifiers(table, household)
    table.require(member, "Fill it in, or remove the row.")
    table.require(genre, "Fill it in; occasions when the set was off need no row.")
    logs = [table]
    if presence is not None:
        logs.append(open_table(presence, [*who, *timed], "the log of presence", [household], date_format, rules))
        logs[1].require(member, "Fill it in, or remove the row.")
    carried = [name for name in (sets, weight) if name]
    listing_all = (
        logs[-1] if roster is None else open_table(roster, [*who, *carried], "the roster", [household], rules=rules)
    )
    homes = _Roster.of(listing_all, household, member)
    labels = homes.households
    members = list(homes.members)
    shown_in = [genre, f"second_{genre}"] if screen else [genre]
    available_in = [] if presence is None else [AVAILABLE.format(member=name) for name in members]
    if taken := set(members) & {household, *carried, *timed, *shown_in, *available_in}:
        raise InputError(f"The member {listing(taken)} has the name of another column. Rename it.")
    people = [homes.people(source, household, member) for source in logs]
    occasions, positions, chosen = _occasions(logs, calendar, day, occasion)
    check_size(table.name, "rows", len(labels) * len(occasions))
    # For each log, the row and the member of the result that each of its rows fills.
    cells = [(home * len(occasions) + when, person) for (home, person), when in zip(people, positions, strict=True)]
    row = cells[0][0]
    number = _sets_watched(table, row, genre, screen)
    shown = table.categories(genre)
    for log_table, (home, person), when in zip(logs, people, positions, strict=True):
        log_table.check_unique({household: home, occasion: when, member: person}, "Keep one row for each.")

    viewing = occasions[np.tile(np.arange(len(occasions)), len(labels))].to_frame(index=False)
    viewing.insert(0, household, labels.repeat(len(occasions)))
    codes = np.full((len(shown_in), len(viewing)), -1)
    codes[number - 1, row] = shown.codes
    for column, each_set in zip(shown_in, codes, strict=True):
        viewing[column] = pd.Categorical.from_codes(each_set, shown.categories)
    viewing[members] = pd.DataFrame(_by_member(homes, len(occasions), cells[0], number)).astype("Int64")
    if presence is not None:
        available = _by_member(homes, len(occasions), cells[1], 1)
        if (away := available[cells[0]] == 0).any():
            problem = f"this person watches, but is not in {logs[1].name} on this occasion."
            table.fail(f"{problem} Add them there, or remove the row if the set was only left on.", member, away)
        viewing[available_in] = pd.DataFrame(available).astype("Int64")
    if sets:
        viewing[sets] = _number_of_sets(homes, household, sets).repeat(len(occasions))
    if weight:
        viewing[weight] = given_weights(listing_all, weight, household).repeat(len(occasions))

    notes = [note for source in logs for note in source.notes]
    if unmetered is not None:
        faults = open_table(unmetered, [household, timed[0]], "the unmetered days", [household], date_format, rules)
        missed, note = _not_metered(faults, homes, household, occasions.get_level_values(0))
        if (seen := missed.ravel()[row]).any():
            remedy = "Remove these rows, or take the day out of unmetered=."
            table.fail(f"there is viewing on a day when the household was not metered. {remedy}", day, seen)
        viewing = viewing[~missed.ravel()].reset_index(drop=True)
        notes.append(note)
    notes.append(f"{viewing[genre].isna().sum():,} occasions were filled in as off. The occasions are {chosen}.")
    if roster is None and not homes.present.all():
        absent = np.sum(~homes.present)
        notes.append(f"With no roster, {absent:,} members who were never logged were taken to be absent.")
    viewing.attrs = {"origin": table.origin or table.name, "notes": notes}
    viewing.attrs["read"] = {
        "day": (day, [day]),
        "available": (AVAILABLE if available_in else None, available_in),
        "second_genre": (shown_in[-1] if screen else None, shown_in),
        "sets": (sets, [sets]),
        "weight": (weight, [weight]),
    }
    rules.check_columns()
    return viewing
