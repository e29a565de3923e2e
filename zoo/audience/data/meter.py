"""From a meter's log, which lists only who was tuned in, to the table that `read` takes.

Each step adds what it assumed, changed or left out to the list `notes`.
"""

import numpy as np
import pandas as pd

from zoo.audience.data.schedule import optional_column
from zoo.audience.data.timeline import Timeline, periods_of_rows, periods_of_spells, spells, timeline_of
from zoo.errors import InputError, listing
from zoo.tables import DateFormat, Key, Missing, Rules, Source, Table, find_labels, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size
from zoo.tables.survey import given_weights

_DAYS_ALIKE = "Write days and times alike in all tables, give their date_format=, or remove that day from the schedule."


def _roster(
    roster: Table | None, log: Table, line: Timeline, viewer: str, day: str, metered: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The viewers, whether each (viewer, day) was metered, and notes."""
    if roster is None:
        viewers = log.labels(viewer)[1]
        note = "With no roster, the log's viewers were taken to be metered every day. Any who never tuned in are lost."
        return viewers, np.ones((len(viewers), len(line.days)), dtype=bool), [note]
    check_identifiers(roster, viewer)
    who, viewers = roster.labels(viewer)
    counts = np.ones(len(roster), dtype=bool)
    if flag := optional_column(roster, {"metered": metered}, "metered"):
        roster.require(flag, "Write 1 if the viewer was metered, and otherwise 0.")
        counts = roster.flags(flag) == 1
    is_metered = np.zeros((len(viewers), len(line.days)), dtype=bool)
    if roster.has(day):
        on_day = pd.Index(line.numbers).get_indexer(line.numbers_of(roster, day))
        counts &= on_day >= 0
        is_metered[who[counts], on_day[counts]] = True
    else:
        is_metered[who[counts]] = True
    if not is_metered.any(axis=0).all():
        problem = f"nobody was metered on {str(line.days[is_metered.any(axis=0).argmin()])!r}."
        roster.fail(f"{problem} {_DAYS_ALIKE}")
    notes = list(roster.notes)
    if not is_metered.all():
        lost = viewers[~is_metered.any(axis=1)]
        note = f"Left out as not metered: {np.sum(~is_metered):,} of {is_metered.size:,} viewers' days"
        notes.append(f"{note}, and with them the viewers {listing(lost, 5)}." if len(lost) else f"{note}.")
    return viewers, is_metered, notes


def _covered(first: np.ndarray, after: np.ndarray, viewer: np.ndarray, name: str) -> pd.DataFrame:
    """A row for each period that a row of the log covers."""
    check_size(name, "rows", int(np.sum(after - first)))
    row = np.arange(len(first)).repeat(after - first)
    period = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    return pd.DataFrame({"row": row, "viewer": viewer[row], "period": period})


def _on_the_grid(
    log: Table, tuned: pd.DataFrame, line: Timeline, is_metered: np.ndarray, lead_in: bool | None, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The viewing that counts, and which periods do. One without a show counts only if the log has a row for it."""
    day = line.periods["day"].to_numpy()
    leads = line.periods["lead_in"].to_numpy()
    logged = np.isin(line.periods.index, tuned["period"])
    on_air = line.airs.any(axis=1)
    if (silent := np.setdiff1d(day, day[logged & on_air])).size:
        problem = f"nobody is tuned in during the shows of {str(line.days[silent[0]])!r}."
        log.fail(f"{problem} {_DAYS_ALIKE}")
    if (empty := on_air & ~logged).any():
        names = listing(f"{line.days[at]} {label}" for at, label in line.periods.loc[empty, ["day", "label"]].values)
        notes.append(f"Nobody is tuned in at {names}. If the log does not cover these, remove them from the schedule.")
    kept = on_air | (logged if lead_in is None else np.where(leads, lead_in, logged))
    notes.append(f"{np.sum(kept & leads)} of {len(line.days)} days begin with a lead-in, the period before the shows.")
    tuned = tuned[kept[tuned["period"]]]
    if len(outside := np.delete(log.rows, tuned["row"])):
        notes.append(f"Left out for covering no period: {len(outside):,} rows of the log ({listing(outside, 5)}).")
    counts = is_metered[tuned["viewer"], day[tuned["period"]]]
    if len(rows := log.rows[np.unique(tuned["row"][~counts])]):
        notes.append(f"Left out for a day not metered: {len(rows):,} rows of the log ({listing(rows, 5)}).")
    return tuned[counts], kept


def _choices(
    log: Table, column: str, tuned: pd.DataFrame, line: Timeline, options: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Positions among the `options`, which are the channels, other, off and on."""
    if twins := log.twins(column):
        log.fail(f"{twins[0]} Spell each one way.", column, twins[1])
    codes, labels = log.labels(column)
    other = len(line.channels)
    row = tuned["row"].to_numpy()
    period = tuned["period"].to_numpy()
    known = find_labels(labels, options)
    if len(unwatched := np.delete(line.channels, known[(known >= 0) & (known < other)])) and (known < 0).any():
        problem = f"no row has the schedule's {listing(unwatched, 5)}, and {listing(labels[known < 0], 5)} has no show."
        report = log.fail if len(unwatched) == other else log.warn
        report(f"{problem} Name each channel alike in both tables.", column)
    chosen = known[codes[row]]
    lead_in = line.periods["lead_in"].to_numpy()[period]
    if (late := (chosen == other + 2) & ~lead_in).any():
        problem = f"{options[-1]!r} is only for a lead-in. Give the channel, or write {options[other]!r}."
        log.fail(problem, column, np.unique(row[late]))
    if (unscheduled := chosen < 0).any():
        names = listing(labels[np.unique(codes[row[unscheduled]])], 5)
        notes.append(f"{unscheduled.sum():,} periods on channels with no schedule ({names}) became {options[other]!r}.")
    channel = chosen.clip(0, other - 1)
    if (dark := (chosen == channel) & ~lead_in & ~line.airs[period, channel]).any():
        names = listing(line.channels[np.unique(chosen[dark])], 5)
        notes.append(f"{dark.sum():,} periods on a channel that had no show then ({names}) became {options[other]!r}.")
        so_far = pd.DataFrame(line.airs).groupby(line.periods["day"]).cumsum()
        between = ((so_far > 0) & (so_far < so_far.groupby(line.periods["day"]).transform("max"))).to_numpy()
        if (holes := dark & between[period, channel]).any():
            at = line.periods.loc[period[holes][0]]
            problem = f"{options[chosen[holes][0]]!r} is watched between its shows on {line.days[at['day']]}"
            remedy = "If a show was still on, give the schedule a row for each of its periods."
            log.warn(f"{problem} at {at['label']}, which became {options[other]!r}. {remedy}", column)
    return np.where(unscheduled | dark, other, chosen)


def _one_at_a_time(
    log: Table, column: str, tuned: pd.DataFrame, rank: np.ndarray | None, notes: list[str]
) -> pd.DataFrame:
    """One choice for each viewer and period: that of the highest `rank`, if there are several."""
    keys = ["viewer", "period"]
    distinct = tuned.drop_duplicates([*keys, "choice"])
    clashes = distinct[distinct.duplicated(keys, keep=False)]
    count = len(clashes.drop_duplicates(keys))
    repeats = len(tuned) - len(distinct)
    if repeats:
        notes.append(f"{repeats:,} periods repeated a viewer's choice, and count once.")
    if not count:
        return distinct
    if rank is None:
        rows = clashes.merge(clashes[keys].head(1))["row"].to_numpy()
        problem = f"one viewer watches two channels at once ({count:,} periods in all), but the model takes one choice."
        log.fail(f"{problem} Keep one row, or give priority= a column that decides, such as the minutes.", column, rows)
    notes.append(f"In {count:,} periods a viewer had several channels, and the one of highest priority was kept.")
    return tuned.iloc[np.argsort(rank[tuned["row"]], kind="stable")].drop_duplicates(keys, keep="last")


def from_meter(
    log: Source,
    roster: Source | None = None,
    *,
    schedule: Source,
    viewer: Key = "viewer",
    day: str = "day",
    period: str = "period",
    channel: Key = "channel",
    start: str | None = None,
    end: str | None = None,
    metered: str | None = None,
    priority: str | None = None,
    lead_in: bool | None = None,
    off: str = "off",
    other: str = "other",
    on: str = "on",
    timezone: str | None = None,
    date_format: DateFormat = None,
    weight: str | None = None,
    missing: Missing = None,
) -> pd.DataFrame:
    """Turn a meter's log into the table that `read` takes, by adding the periods when a viewer was off.

    The days and periods are the schedule's. Viewing at other times is left out, and viewing of a channel that has no
    show at the time becomes `other`. Both are counted in the result's notes.

    Parameters
    ----------
    log
        A table with a row for each viewer and period of viewing or, with `start` and `end`, for each spell on a
        channel. Like the other two, it is a DataFrame, a file's path or a `zoo.TableFile`.
    roster
        A table with a row for each viewer. If it has the `day` column, it has a row for each day on which a viewer was
        metered, and the viewer's other days are missing and not off. Without a roster, a viewer who never tuned in is
        unknown, which overstates the ratings.
    schedule
        The schedule that `read` takes, with a row for each day, period and channel that airs a show.
    viewer
        The column that identifies the viewer, in the log and the roster, or a list of columns. So too for `channel`.
    day
        The column with the day. The log needs none if its times have dates, and the schedule's days must then be dates.
        Otherwise a time after midnight ends the evening of its own day, with a warning unless it is written as 24:15.
        It joins the evening before only if the log ends on a date that has nothing but such times.
    period
        The column with the period's number or beginning, in the schedule and in a log that has no spells.
    channel
        The column with the channel, in the log and the schedule.
    start
        The log's column with the time at which a spell began. As in the paper, a period goes to the channel that was on
        at its middle, so a short spell may count for none.
    end
        The log's column with the time at which a spell ended, which may be past midnight.
    metered
        A yes/no column of the roster, which says whether its row counts. By default a column named `metered` is used if
        there is one.
    priority
        A column of the log that decides between two channels at once: the minutes watched, say, or the `start` column
        to keep the later spell. The higher value wins, and in a tie the later row. By default two channels at once are
        an error that names the rows.
    lead_in
        Whether each day begins with the period before its first show. By default a day does if the log has a row then.
        Give False if the log has only some of that period's viewing, such as the spells that ran on into the evening.
    off
        The label for not watching. The log may have such rows, but needs none.
    other
        The label for watching anything that is not in the schedule.
    on
        The label for watching an unknown channel, which is allowed only in a lead-in.
    timezone
        The schedule's time zone, such as `"America/New_York"`, to which stamps with an offset are converted. By default
        a stamp keeps the time that it shows, and stamps in UTC give a warning.
    date_format
        How times are written, where that is ambiguous, as in `read`.
    weight
        A column of the roster, or without one of the log, with sampling weights that are the same in all of a viewer's
        rows. It is carried over to the result, and `read` uses it.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    pd.DataFrame
        A row for each viewer, metered day and period, with the viewer, day, period and channel columns under their own
        names. Its `attrs` hold notes on what was assumed, changed and left out, which are shown when the result of
        `read` is printed.

    Examples
    --------
    >>> made = audience.simulate(viewers=500, days=2, channels=3, axes=2)
    >>> log = made.viewing.query("channel != 'off'")
    >>> viewing = audience.from_meter(log, made.viewers, schedule=made.schedule)
    >>> data = audience.read(viewing, schedule=made.schedule)
    """
    rules = Rules.of(missing)
    viewer = rules.key(viewer)
    channel = rules.key(channel)
    if len({viewer, day, period, channel}) < 4 or len({off, other, on}) < 3:
        raise InputError("Give viewer, day, period and channel a column each, and off, other and on a label each.")
    if (start is None) != (end is None):
        raise InputError("A spell needs both start= and end=. Give both, or neither if the log has a row per period.")
    if weight in (viewer, day, period, channel):
        raise InputError(f"weight={weight!r} names a column that has another use. Give that of the sampling weights.")
    if metered and roster is None:
        raise InputError("metered= names a column of the roster. Give that table too.")
    times = [start, end] if start and end else [period]
    table = open_table(log, [viewer, day, channel, *times], "the log", [viewer, channel], date_format, rules)
    check_identifiers(table, viewer)
    table.require(channel, f"Fill it in, with {on!r} if it is unknown in a lead-in. A period off needs no row.")
    shows = open_table(schedule, [day, period, channel], "the schedule", [channel], date_format, rules)
    line = timeline_of(shows, day, period, channel)
    listed = None if roster is None else open_table(roster, [viewer], "the roster", [viewer], table.date_format, rules)
    rules.check_columns()
    viewers, is_metered, notes = _roster(listed, table, line, viewer, day, metered)
    check_size(table.name, "rows", len(viewers) * len(line.periods), "Give fewer days or viewers.")
    who = table.places_among(viewer, viewers, "is not in the roster. Add it there.")
    rank = None
    if start and end:
        starts, ends = spells(table, line, day, start, end, timezone, notes)
        first, after = periods_of_spells(starts, ends, who, line, notes)
    else:
        first, after = periods_of_rows(table, line, day, period, timezone, notes)
    if priority:
        table.require(priority, "Fill it in, or remove the row.")
        rank = starts if priority == start else table.numbers(priority)
    tuned = _covered(first, after, who, table.name)
    tuned, kept = _on_the_grid(table, tuned, line, is_metered, lead_in, notes)
    labels = np.array([*map(str, line.channels), other, off, on], dtype=object)
    tuned = tuned.assign(choice=_choices(table, channel, tuned, line, labels, notes))
    tuned = _one_at_a_time(table, channel, tuned[labels[tuned["choice"]] != off], rank, notes)

    choices = np.full((len(viewers), len(line.periods)), len(line.channels) + 1)
    choices[tuned["viewer"], tuned["period"]] = tuned["choice"]
    order = line.periods[kept].sort_values(["day", "time"])
    person, at = np.nonzero(is_metered[:, order["day"]])
    days = pd.Categorical(line.days, line.days) if shows.is_categorical(day) else line.days
    viewing = pd.DataFrame(
        {
            viewer: viewers[person],
            day: days[order["day"].to_numpy()[at]],
            period: order["label"].to_numpy()[at],
            channel: labels[choices[person, order.index[at]]],
        }
    )
    if weight:
        viewing[weight] = given_weights(table if listed is None else listed, weight, viewer)[person]
    notes.append(f"{len(viewing) - len(tuned):,} of {len(viewing):,} periods were filled in as {off!r}.")
    if len(never := np.setdiff1d(person, tuned["viewer"])):
        notes.append(f"{len(never):,} viewers never tuned in, and were kept ({listing(viewers[never], 5)}).")
    viewing.attrs = {"origin": table.origin or table.name, "notes": [*table.notes, *notes]}
    viewing.attrs["read"] = {"weight": (weight, [weight])}
    return viewing
