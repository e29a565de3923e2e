"""A table with one row per viewer, day and period, to checked arrays."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.audience.data.grid import Grid
from zoo.audience.data.schedule import (
    Settings,
    cells_of,
    check_small_hours,
    grid_of,
    open_schedule,
    optional_column,
    positions_of,
    rescheduled,
)
from zoo.errors import InputError, listing
from zoo.formulas import Formula
from zoo.hierarchical.blocks import Demographics
from zoo.hierarchical.households import Households
from zoo.tables import DateFormat, Key, Missing, Record, Source, Table, find_labels
from zoo.tables.files import noted_by_converter
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size
from zoo.tables.survey import Survey


@dataclass(frozen=True, repr=False)
class Data:
    """Checked viewing for `audience.model`.

    `audience.read` makes it. Print it to see what was read, assumed and left out. Its length is the number of rows of
    the viewing table.

    Attributes
    ----------
    record
        The checked tables and the keywords of `read`, which a fit stores.
    grid
        The schedule, with the labels of the days, periods, channels and shows.
    viewers
        The viewers' labels.
    choices
        The choices, as (day, period, viewer), with the lead-in as each day's first period. A choice is a channel's
        position. After the channels come other, off and on, and -1 means that there is no observation.
    terms
        The names of the demographic terms.
    covariates
        The demographics, as (term, viewer), less the average of the fitted viewers.
    weights
        The viewers' sampling weights, scaled to sum to 1.
    is_weighted
        Whether the fit is to use them, which the model's option `weighted` sets.
    clusters, strata
        Each viewer's label of their sampling unit and of their stratum, or None.
    """

    record: Record
    grid: Grid
    viewers: np.ndarray
    choices: np.ndarray
    terms: tuple[str, ...]
    covariates: np.ndarray
    weights: np.ndarray
    start: int | None = None  # a seed for the map that chains start from, in place of the data's own
    is_weighted: bool = field(default=False, kw_only=True)
    clusters: np.ndarray | None = field(default=None, kw_only=True)
    strata: np.ndarray | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.record.tables["viewing"])

    @property
    def options(self) -> np.ndarray:
        """The labels of what a viewer can choose: the channels, then other, then off."""
        reserved = [self.record.settings[name] for name in ("other", "off")]
        return np.array([*map(str, self.grid.channels), *reserved], dtype=object)

    @property
    def days_seen(self) -> np.ndarray:
        """Whether each viewer was observed on each day, as (day, viewer)."""
        return self.choices[:, 1] >= 0

    @property
    def fit_weights(self) -> np.ndarray:
        """What each viewer counts for in the fit: 1, or in a weighted fit their sampling weight scaled to mean 1."""
        return self.weights / self.weights.mean() if self.is_weighted else np.ones(len(self.viewers))

    @property
    def homes(self) -> Households:
        """The viewers, with the design of their sample."""
        return Households(self.viewers, self.fit_weights, self.clusters, self.strata)

    def periods_watched(self, choices: np.ndarray | None = None) -> np.ndarray:
        """Count the periods that each viewer spent on each show.

        Parameters
        ----------
        choices
            Choices laid out as the attribute `choices` is, such as simulated ones. The default is the observed choices.

        Returns
        -------
        ndarray
            The counts, as (show, viewer).
        """
        day, position, channel = np.nonzero(self.grid.airing >= 0)
        tuned = (self.choices if choices is None else choices)[day, position + 1] == channel[:, None]
        return self.grid.airtime() @ tuned

    def __repr__(self) -> str:
        grid = self.grid
        watched = self.periods_watched()
        off = len(self.grid.channels) + 1
        seen = self.choices[:, 1:][self.choices[:, 1:] >= 0]
        shares = zip(self.options, np.bincount(seen, minlength=off + 1) / len(seen), strict=True)
        lines = [
            f"Audience data: {len(self.viewers):,} viewers, {len(grid.shows):,} shows, from {self.record.origin}",
            f"{np.sum(grid.observed >= 0):,} periods on {len(grid.days):,} days, {np.sum(grid.lead_in >= 0)} lead-ins",
            "shares: " + ", ".join(f"{option} {share:.1%}" for option, share in shares),
            f"demographics: {', '.join(self.terms) or 'none'}",
            "periods are clock times, so the hourly terms are on" if grid.clock else "no clock, so no hourly terms",
        ]
        for problem, who in {
            "shows were watched by nobody, so their place is the prior's": grid.shows[~watched.any(axis=1)],
            "shows air more than once, with one place and appeal": grid.shows[np.bincount(grid.aired) > 1],
            "viewers watch no scheduled show, so their place is inferred from the others'": self.viewers[
                ~watched.any(axis=0)
            ],
            "viewers are missing for a day or more": self.viewers[~self.days_seen.all(axis=0)],
        }.items():
            if len(who):
                lines.append(f"{len(who):,} {problem} ({listing(who, 5)}).")
        return "\n  ".join([*lines, *self.record.notes])


def read(
    viewing: Source,
    *,
    schedule: Source,
    viewers: Source | None = None,
    demographics: str | None = None,
    viewer: Key = "viewer",
    day: str = "day",
    period: str = "period",
    channel: Key = "channel",
    show: Key = "show",
    episode: str | None = None,
    category: str | None = None,
    weight: str | None = None,
    off: str = "off",
    other: str = "other",
    on: str = "on",
    drop_missing: bool = False,
    date_format: DateFormat = None,
    cluster: Key | None = None,
    strata: Key | None = None,
    missing: Missing = None,
) -> Data:
    """Read and check a panel's viewing, with the schedule of the same periods.

    Each table is a DataFrame or the path of a file. A day's first period is its lead-in if the schedule has no row for
    it. A show that airs twice has one location and one appeal.

    A show that nobody watched, a viewer who watches no scheduled show and a viewer who is missing for a whole day are
    kept, and are named when the data is printed. Two shows at once on a channel, a channel that is watched when it has
    no show, and a viewer's day that lacks one of its periods raise a `zoo.InputError` that names the row and the
    remedy.

    Parameters
    ----------
    viewing
        A table with a row for each viewer, day and period, which gives the channel watched. That is one of the
        schedule's channels, or one of the labels `off`, `other` and `on`. `audience.from_meter` makes such a table from
        a log that lists only the viewing.
    schedule
        A table with a row for each day, period and channel that airs a show. A channel with no row in a period is not
        on offer then.
    viewers
        A table with a row for each viewer, which holds the demographics and any sampling weights.
    demographics
        A formula in the columns of `viewers`, such as `"age + female"`.
    viewer
        The column that identifies the viewer, in `viewing` and `viewers`, or a list such as `["home", "person"]`. So
        too for `channel`, `show`, `cluster` and `strata`.
    day
        The column with the day, in `viewing` and `schedule`. Days may be any labels, and dates match however the two
        tables spell them.
    period
        The column with the period, in `viewing` and `schedule`. Periods are numbers or times of day, and times of day
        turn on the model's hourly terms. A day's periods are taken to follow each other without a gap.
    channel
        The column with the channel, in `viewing` and `schedule`.
    show
        The column of `schedule` with the show.
    episode
        A column of `schedule` that separates two airings of a show back to back. By default a column named `episode` is
        used if there is one.
    category
        A column of `schedule` with each show's category. By default a column named `category` is used if there is one.
    weight
        A column with sampling weights above zero, in `viewers` or else in `viewing`, where it is the same in all of a
        viewer's rows. They count in the fit, in ratings and in the search for schedules, but not in a fit with
        `specification="paper"`. By default it is the one that `from_meter` was given, or else one of `viewers` named
        `weight`.
    off
        The label for not watching.
    other
        The label for watching anything that is not in the schedule.
    on
        The label for watching an unknown channel, over which the likelihood sums. It is allowed only in a lead-in.
    drop_missing
        Whether to leave out a viewer's days that lack a period or a channel, and say how many. By default such a day is
        an error.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"`, `"excel"` for the day
        numbers of a spreadsheet, `"unix"` for seconds since 1970, or `"number"`. A dict gives a format for each column.
        By default the format is inferred.
    cluster
        A column, in `viewers` or else in `viewing`, with the unit in which each viewer was sampled, such as their home.
        The fit's intervals then allow for viewers of one cluster being alike.
    strata
        A column of the same kind with the stratum from which each viewer's cluster was sampled.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Data
        The data for `audience.model`. Print it to see what was read, assumed and left out.

    Examples
    --------
    >>> made = audience.simulate(viewers=500, days=2, channels=3, axes=2)
    >>> data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="age + female")
    """
    settings = {name: value for name, value in locals().items() if name not in ("viewing", "schedule", "viewers")}
    like = Record.new(noted_by_converter(viewing, settings), "viewer", "channel", "show")
    if len({like.settings[name] for name in ("viewer", "day", "period", "channel")}) < 4 or len({off, other, on}) < 3:
        raise InputError("Give viewer, day, period and channel a column each, and off, other and on a label each.")
    if viewers is None and demographics:
        raise InputError("demographics= names columns of the viewers' table. Give that as viewers=.")
    return build(viewing, schedule, viewers, like)


def _check_new(viewing: Table, schedule: Table, settings: Settings) -> None:
    for column in (settings["channel"], settings["show"]):
        if twins := schedule.twins(column):
            schedule.fail(f"{twins[0]} Spell each one way.", column, twins[1])
    check_small_hours(viewing, settings)
    chosen = viewing.labels(settings["channel"], missing_ok=True)[1]
    if find_labels(np.array([settings["off"]]), chosen)[0] < 0:
        problem = f"no row is {settings['off']!r}. If the periods when a set was off were left out, the fit is wrong."
        remedy = "Add those rows with audience.from_meter, or name your label for them in off=."
        viewing.warn(f"{problem} {remedy}", settings["channel"])


def _whole_days(table: Table, settings: Settings, grid: Grid, outcomes: bool) -> Table:
    viewer, viewers = table.labels(settings["viewer"])
    day, column = cells_of(table, settings, grid)
    keys = {settings["viewer"]: viewer, settings["day"]: day, settings["period"]: column}
    table.check_unique(keys, "Keep one row for each: the channel that was watched longest.")
    usable = ~table.missing(settings["channel"]) if outcomes and settings["drop_missing"] else np.ones(len(table))
    evening = viewer * len(grid.days) + day
    short = np.bincount(evening, usable)[evening] < (grid.observed >= 0).sum(axis=1)[day]
    if short.any() and not settings["drop_missing"]:
        rows = evening == evening[short][0]
        lacking = np.delete(grid.observed[day[rows][0]], column[rows])
        problem = f"viewer {viewers[viewer[rows][0]]} has no row for {listing(grid.periods[lacking[lacking >= 0]], 5)}"
        remedy = f"Add it, with {settings['off']!r} if the set was off, or leave such days out with drop_missing=True."
        table.fail(f"{problem} on this day. {remedy}", settings["period"], rows)
    if short.all():
        table.fail("every viewer's every day lacks a period, so none is left. Fill them in.")
    words = "period", "viewers' days", "viewers"
    return table.without_short(short, evening, np.lexsort([column, evening]), settings["viewer"], words)


def _chosen(
    table: Table, settings: Settings, grid: Grid, labels: np.ndarray, day: np.ndarray, column: np.ndarray
) -> np.ndarray:
    name = settings["channel"]
    count = len(grid.channels)
    table.require(name, "Fill it in, or leave such days out with drop_missing=True.")
    recode = f"recode these rows as {settings['other']!r}."
    chosen = positions_of(table, name, labels, f"has no schedule. Add its shows, or {recode}")
    if (late := (chosen == count + 2) & (column > 0)).any():
        problem = f"{settings['on']!r} is only for a lead-in, a day's first period if the schedule has no row for it."
        table.fail(f"{problem} Give the channel, or {recode}", name, late)
    dark = (chosen < count) & (column > 0) & (grid.airing[day, column - 1, np.minimum(chosen, count - 1)] < 0)
    if dark.any():
        row = dark.argmax()
        when = f"{grid.days[day[row]]} at {grid.periods[grid.observed[day[row], column[row]]]}"
        table.fail(f"{labels[chosen[row]]!r} has no show on {when}. Add it to the schedule, or {recode}", name, dark)
    return chosen


def _people(source: Source, viewing: Table, like: Record) -> tuple[Table, pd.DataFrame, dict[str, Any], np.ndarray]:
    """The viewers' rows, the columns to keep, the demographics' encoding, and the covariates."""
    settings = like.settings
    formula = Formula(like.settings["demographics"] or "1")
    table = like.open(source, [settings["viewer"], *formula.columns], "the viewers", [settings["viewer"]])
    table = table.rows_for(viewing, settings["viewer"], "viewing")
    for name in formula.columns:
        table.require(name, "Fill it in, or remove that viewer from both tables.")
    encodings: dict[str, Any] = {
        name: like.encodings[name] for name in ("demographics", "centre") if name in like.encodings
    }
    centred, columns = Demographics.read(table, settings["demographics"], encodings, None)
    kept = columns | {settings["viewer"]: viewing.labels(settings["viewer"])[1]}
    return table, pd.DataFrame(kept), encodings | {"terms": centred.terms}, centred.matrix.T.copy()


def build(
    viewing: Source,
    schedule: Source,
    viewers: Source | None,
    like: Record,
    fitted: Grid | None = None,
    outcomes: bool = True,
) -> Data:
    """Read with the settings of `like` and, for new rows, with its levels and the `fitted` grid's labels."""
    settings = like.settings
    keys = [settings[name] for name in ("viewer", "day", "period", "channel")]
    table = like.open(viewing, keys, "the viewing", keys[:1])
    shows = open_schedule(schedule, like)
    if like.is_new:
        _check_new(table, shows, settings)
    grid = grid_of(table, shows, settings) if fitted is None else rescheduled(fitted, shows, settings)
    if like.is_new or fitted is not None:
        check_identifiers(table, keys[0])
    table = _whole_days(table, settings, grid, outcomes)
    viewer, labels = table.labels(keys[0])
    day, column = cells_of(table, settings, grid)
    check_size(table.name, "cells", grid.observed.size * len(labels), "Fit fewer days or viewers.")
    options = np.array([*map(str, grid.channels), *(settings[name] for name in ("other", "off", "on"))], dtype=object)
    off = len(grid.channels) + 1
    chosen = _chosen(table, settings, grid, options, day, column) if outcomes else np.full(len(table), off)
    if like.is_new and not (chosen[column > 0] < len(grid.channels)).any():
        table.fail("nobody ever watches a scheduled show, so there is nothing to explain. Check the column.", keys[3])
    choices = np.full((*grid.observed.shape, len(labels)), -1, dtype=np.int16)
    choices[day, column, viewer] = chosen

    stored = labels[viewer], grid.days[day], grid.periods[grid.observed[day, column]], options[chosen]
    tables = {"viewing": pd.DataFrame(dict(zip(keys, stored, strict=True))), "schedule": grid.table(settings)}
    if grid.category is not None:
        tables["schedule"][settings["category"] or "category"] = grid.category[grid.show[grid.show >= 0]]
    encodings: dict[str, Any] = {}
    covariates = np.zeros((0, len(labels)))
    notes = table.notes + shows.notes
    people = None
    if viewers is not None:
        people, tables["viewers"], encodings, covariates = _people(viewers, table, like)
        notes += people.notes
    weight = settings["weight"] if people is None else optional_column(people, settings, "weight")
    survey = Survey.read(table, people, keys[0], settings | {"weight": weight}, required=like.is_new)
    if survey.weights is None and weight and outcomes:  # scores need them, and only predictions do not
        table.fail(f"it has no column {weight!r}. Add the weights, or give the table that has them as viewers=.")
    weight = None if survey.weights is None else weight
    weights = np.ones(len(labels)) if survey.weights is None else survey.weights
    holder, rows = ("viewing", viewer) if people is None else ("viewers", np.arange(len(labels)))
    for name, values in survey.columns(settings | {"weight": weight}, rows).items():
        if name not in tables[holder]:
            tables[holder][name] = values
    if like.is_new and not weight and table.has("weight"):
        notes += ('The column "weight" was not used as sampling weights. To use it so, give weight="weight".',)
    shift = (covariates @ weights / weights.sum()).tolist() if weight else None
    encodings |= {"weight": weight, "weighted_centre": like.encodings.get("weighted_centre", shift)}
    record = like.filled(tables, encodings, table, dict.fromkeys(notes))
    terms = tuple(encodings.get("terms", ()))
    shares = weights / weights.sum()
    return Data(
        record, grid, labels, choices, terms, covariates, shares, clusters=survey.clusters, strata=survey.strata
    )


def rebuild(record: Record) -> Data:
    tables = record.tables
    data = build(tables["viewing"], tables["schedule"], tables.get("viewers"), record)
    return replace(data, record=replace(record, encodings=data.record.encodings | record.encodings))


def for_a_weighted_fit(data: Data) -> Data:
    """With the demographics centred in the weighted population, whose average viewer the intercepts then describe."""
    if data.is_weighted:
        return data
    if (centre := data.record.encodings.get("weighted_centre")) is None:
        raise InputError("weighted=True needs sampling weights. Name their column in audience.read, with weight=.")
    return replace(data, covariates=data.covariates - np.reshape(centre, (-1, 1)), is_weighted=True)


def hold_out(data: Data, share: float = 0.1) -> tuple[Data, Data]:
    """Split the viewers into some to fit and others on which `zoo.compare` can score the fits.

    The held-out viewers are evenly spaced in the order of their labels, so the split is always the same.

    Parameters
    ----------
    data
        What `audience.read` returned.
    share
        The share of the viewers to hold out, between 0 and 1.

    Returns
    -------
    tuple[Data, Data]
        The viewers to fit and the held-out viewers.

    Examples
    --------
    >>> kept, held = audience.hold_out(data, 0.3)
    >>> fits = {f"{count} axes": zoo.fit(audience.model, kept, axes=count) for count in (0, 2)}
    >>> zoo.compare(fits, held)
    """
    held = np.diff(np.floor(np.arange(len(data.viewers) + 1) * share)) > 0 if 0 < share < 1 else np.zeros(1, dtype=bool)
    if not held.any():
        raise InputError(f"A share of {share!r} holds out no viewer. Give a larger number between 0 and 1.")

    def part(chosen: np.ndarray, like: Record, fitted: Grid | None) -> Data:
        key = like.settings["viewer"]
        own = {name: rows for name, rows in data.record.tables.items() if name != "schedule"}
        own = {name: rows[rows[key].isin(data.viewers[chosen])] for name, rows in own.items()}
        subset = build(own["viewing"], data.record.tables["schedule"], own.get("viewers"), like, fitted)
        return replace(subset, record=replace(subset.record, origin=data.record.origin))

    kept = part(~held, data.record.afresh(), None)
    return kept, part(held, kept.record, kept.grid)
