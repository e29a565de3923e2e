"""From a till log, which lists only who bought and when, to the tables that `read` takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, check_whole, choose_from, listing
from zoo.partners.data import links as graphs
from zoo.partners.data.grouping import Rule, partners_in, runs
from zoo.tables import DateFormat, Key, Missing, Rules, Source, Table, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size
from zoo.tables.survey import given_weights
from zoo.tables.times import DAY, local_times

_SPANS = ("shared", "any", "calendar")
_OURS = ("group", "member", "occasion", "purchased")


class Tables(NamedTuple):
    """The two tables that `partners.read` takes, as made from a till log.

    Attributes
    ----------
    table
        One row per member and day, with the columns `group`, `member`, `occasion` and `purchased`, and those of the
        calendar and the customers. Its `attrs` hold notes on who was left out and why, which are shown when the result
        of `read` is printed.
    links
        One row for each two partners, with the columns `member` and `partner`. It is `None` if nobody has a partner.
    """

    table: pd.DataFrame
    links: pd.DataFrame | None


def _stamps(table: Table, column: str, timezone: str | None) -> np.ndarray:
    if (stamps := local_times(table, column, timezone)).dtype.kind != "M":
        remedy = 'Write 2024-01-31 18:30, or say what it counts with date_format="excel" or "unix".'
        table.fail_at_cell(column, 0, f"is a number, where a date is needed. {remedy}")
    return stamps


def _column(table: Table, name: str) -> Any:
    return (table.categories if table.is_text(name) else table.numbers)(name, missing_ok=True)


def _calendar(
    table: Table | None, day: str, covariates: Sequence[str] | None, timezone: str | None, dates: np.ndarray
) -> tuple[np.ndarray, dict[str, Any], list[str]]:
    """The days in order, their covariates, and notes."""
    if table is None:
        remedy = "Look for a mistyped year, or give calendar=."
        check_size("the calendar", "rows", int(np.ptp(dates).astype(int)), remedy)
        days = np.arange(dates.min(), dates.max() + np.timedelta64(1, "D"))
        note = "With no calendar, every day is an occasion and the only covariate is weekend."
        return days, {"weekend": (~np.is_busday(days)).astype(int)}, [note]
    days = _stamps(table, day, timezone).astype("datetime64[D]")
    table.check_unique({day: days}, "Keep one row for each day.")
    table = table.take(np.argsort(days))
    columns = {}
    for name in table.other_columns([day]) if covariates is None else covariates:
        if name in _OURS:
            table.fail("the result has a column of this name. Rename it, or list the others in covariates=.", name)
        columns[name] = _column(table, name)
    return np.sort(days), columns, list(table.notes)


def _of_customers(log: Table, listed: Table | None, member: str, weight: str | None) -> tuple[dict[str, Any], tuple]:
    """Columns with a value for each customer in the log, and notes."""
    columns = {}
    if listed is not None:
        listed = listed.rows_for(log, member, "purchases")
        others = listed.other_columns(log.rules.parts([member, weight or member]))
        columns = {name: _column(listed, name) for name in others}
    if weight:
        weights = given_weights(log if listed is None else listed, weight, member)
        weights = weights if listed is None else weights[listed.labels(member)[0]]
        columns[weight] = weights / weights.mean()
    return columns, () if listed is None else listed.notes


def _groups(pairs: np.ndarray, labels: np.ndarray, largest: int | None, singles: bool) -> tuple[np.ndarray, list[str]]:
    """Each customer's group, or -1, and who is left out."""
    component = graphs.components(pairs, len(labels))
    size = np.bincount(component)[component]
    alone = (size == 1) & (not singles)
    crowded = size > (largest or len(labels))
    group = np.full(len(labels), -1)
    group[~alone & ~crowded] = pd.factorize(component[~alone & ~crowded])[0]
    left_out = {
        "who have no partner; singles=True keeps them": alone,
        f"whose {len(set(component[crowded])):,} groups have more than largest={largest} members": crowded,
    }
    return group, [
        f"Left out: {who.sum():,} of {len(who):,} customers, {why} ({listing(labels[who], 5)})."
        for why, who in left_out.items()
        if who.any()
    ]


def _spans(group: np.ndarray, who: np.ndarray, when: np.ndarray, days: int, span: str) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first and last position in the calendar."""
    if span == "calendar":
        return np.zeros(group.max() + 1, dtype=int), np.full(group.max() + 1, days - 1)
    own = pd.Series(when).groupby(who).agg(["min", "max"])[group >= 0].groupby(group[group >= 0])
    first, last = (own["min"].max(), own["max"].min()) if span == "shared" else (own["min"].min(), own["max"].max())
    return first.to_numpy(), last.to_numpy()


def from_transactions(
    transactions: Source,
    calendar: Source | None = None,
    *,
    member: Key = "member",
    time: str = "time",
    day: str = "day",
    covariates: Sequence[str] | None = None,
    links: Source | graphs.Pairs | None = None,
    partner: Key = "partner",
    customers: Source | None = None,
    weight: str | None = None,
    within_minutes: float = 2,
    least_together: int = 2,
    apart_minutes: float = 60,
    most_apart: int = 0,
    largest: int | None = 4,
    singles: bool = False,
    span: str = "shared",
    timezone: str | None = None,
    date_format: DateFormat = None,
    missing: Missing = None,
) -> Tables:
    """Find groups in a till log from who buys at the same time, and add the days on which they did not buy.

    As in the paper's section 4.1, two customers are partners if they often bought close together and seldom bought far
    apart on the same day. A group is all who are linked through partners. Several purchases by one customer in a day
    count once.

    Friends who seldom buy, or who hardly affect each other, are never found in this way. The table notes the rule, and
    a fit then corrects the population's estimates for the pairs that were missed. Partners who are known from bookings
    or lists of friends need no correction: give them as `links`.

    Parameters
    ----------
    transactions
        A table with one row for each purchase: a DataFrame, a file's path or a `zoo.TableFile`.
    calendar
        A table with one row for each day on which one could buy, with its price and other covariates. By default every
        day from the log's first to its last is an occasion, and the only covariate is `weekend`.
    member
        The log's column of customer labels, or a list of columns. So too for `partner`.
    time
        The log's column of time stamps. They may be spelled in several ways, and without `links` need a time of day.
    day
        The calendar's column of dates.
    covariates
        The calendar's columns to carry over. By default all are.
    links
        Who are partners, as for `partners.read`, if that is known. The next rules for finding them are then not used.
    partner
        The column of `links` that holds the second member of each pair.
    customers
        A table with one row for each customer, whose columns are carried over, as for `demographics=` in `read`.
    weight
        The column of `customers`, or without that table of the log, that holds each customer's sampling weight. A
        group's weight is the mean of its members'. The table notes the column, so that `read` uses it.
    within_minutes
        Two purchases on the same day are close together if at most this many minutes lie between them.
    least_together
        Partners bought close together on at least this many days.
    apart_minutes
        Two customers bought far apart on a day if both bought, but never within this many minutes of each other. It may
        not be below `within_minutes`.
    most_apart
        Partners bought far apart on at most this many days.
    largest
        Groups with more members than this are left out. `None` keeps all.
    singles
        Whether to keep each customer who has no partner, as a group of one.
    span
        Which days are a group's occasions. `"shared"` takes those that lie between every member's first and last
        purchase, and leaves out a group that has none. `"any"` runs from anyone's first purchase to anyone's last, and
        `"calendar"` takes all days.
    timezone
        The till's time zone, such as `"America/Los_Angeles"`, to which stamps with an offset are converted. By default
        a stamp keeps the time that it shows, and stamps in UTC give a warning.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"` or `"%H%M"`, or
        `"excel"` for a spreadsheet's day numbers, `"unix"` for seconds since 1970, or `"number"`. A dict gives one for
        each column. By default the format is inferred.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Tables
        The `table` and the `links` for `partners.read`, as a named tuple.

    Examples
    --------
    >>> simulated = partners.simulate(groups={2: 30, 3: 8})
    >>> table, links = partners.from_transactions(simulated.transactions, simulated.calendar)
    >>> data = partners.read(table, links=links)
    """
    check_whole("least_together", least_together, 1)
    check_whole("most_apart", most_apart, 0)
    if largest is not None:
        check_whole("largest", largest, 2)
    if not 0 <= within_minutes <= apart_minutes or within_minutes == np.inf:
        raise InputError(f"within_minutes={within_minutes!r} cannot be used. Give a number from 0 to apart_minutes.")
    if span not in _SPANS:
        raise InputError(f"span={span!r} cannot be used. {choose_from(span, _SPANS)}")
    rules = Rules.of(missing)
    member = rules.key(member)
    partner = rules.key(partner)
    log = open_table(transactions, [member, time], "the transactions", [member], date_format, rules)
    check_identifiers(log, member)
    who, labels = log.labels(member)
    stamps = _stamps(log, time, timezone)
    dates = stamps.astype("datetime64[D]")
    seconds = (stamps - dates.min()) // np.timedelta64(1, "s")
    if links is None and np.mean(midnight := seconds % DAY == 0) > 0.01 and midnight.sum() > 1:
        remedy = "Partners are found by the minute: add it, or say who they are in links=."
        log.fail(f"the stamp has no time of day. {remedy}", time, midnight)
    if calendar is not None:
        calendar = open_table(calendar, [day, *(covariates or [])], "the calendar", (), date_format, rules)
    days, columns, notes = _calendar(calendar, day, covariates, timezone, dates)
    if customers is not None:
        customers = open_table(customers, [member], "the customers", [member], rules=rules)
    rules.check_columns()
    personal, on_customers = _of_customers(log, customers, member, weight)
    if clash := sorted(personal.keys() & {*_OURS, *columns}):
        (customers or log).fail("the result has another column of this name. Rename it.", clash[0])
    if not (listed := np.isin(dates, days)).all():
        log.fail(f"{dates[~listed][0]} is not in the calendar. Add the day there, or remove the row.", time, ~listed)

    if links is None:
        rule = Rule(60 * within_minutes, 60 * apart_minutes, least_together, most_apart)
        pairs, parted = partners_in(who, seconds, rule)
        unseen = 0
    else:
        ends = graphs.ends_of(graphs.opened(links, [member, partner], rules), [member, partner], labels, strict=False)
        in_log = (ends >= 0).all(axis=1)
        pairs = np.unique(np.sort(ends[in_log]), axis=0)
        parted = 0
        unseen = int(np.sum(~in_log))
    group, left_out = _groups(pairs, labels, largest, singles)
    when = np.searchsorted(days, dates)
    if (group < 0).all():
        log.fail(f"no group was found. Loosen within_minutes=, least_together= or largest=. {' '.join(left_out)}")
    first, last = _spans(group, who, when, len(days), span)
    if (never := first > last).any():
        left_out.append(
            f"Left out: {never.sum():,} groups whose members' spans share no day; span='any' keeps them "
            f"({listing(labels[(group >= 0) & never[group]], 5)})."
        )
    kept = (group >= 0) & ~never[group]
    if not kept.any():
        log.fail(" ".join(["no group is left.", *left_out]))
    check_size(log.name, "rows", int((last - first + 1)[group[kept]].sum()), "Take fewer customers or days.")
    person, offset = runs(np.where(kept, (last - first + 1)[group], 0))
    occasion = first[group[person]] + offset
    bought = np.unique(who * len(days) + when)
    order = np.lexsort([person, occasion, group[person]])
    person = person[order]
    occasion = occasion[order]
    purchased = np.isin(person * len(days) + occasion, bought).astype(int)
    ours = dict(zip(_OURS, (group[person] + 1, labels[person], days[occasion], purchased), strict=True))
    if weight:
        personal[weight] = pd.Series(personal[weight]).groupby(group).transform("mean").to_numpy()
    ours |= {name: values[occasion] for name, values in columns.items()}
    table = pd.DataFrame(ours | {name: values[person] for name, values in personal.items()})

    pairs = pairs[kept[pairs[:, 0]]]
    counts = {
        "pairs bought together often enough but also far apart, and are not partners": parted,
        "links name someone who has no purchase in the log, and are left out": unseen,
        "purchases repeat a customer's day, and count once": len(who) - len(bought),
        "of the members' days with a purchase lie outside their group's span, and are left out": (
            kept[bought // len(days)].sum() - purchased.sum()
        ),
    }
    notes += [f"{count:,} {what}." for what, count in counts.items() if count]
    table.attrs = {"origin": log.origin or log.name, "notes": [*log.notes, *on_customers, *left_out, *notes]}
    table.attrs["read"] = {"weight": (weight, [weight]), "least_together": (least_together * (links is None), [])}
    return Tables(table, pd.DataFrame(labels[pairs], columns=["member", "partner"]) if len(pairs) else None)
