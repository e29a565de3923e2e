"""A table with one row per member and occasion, to checked arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, check_whole, choose_from, listing
from zoo.formulas import Formula, check_rank, price_term
from zoo.partners.data import links as graphs
from zoo.partners.data.checked import Data
from zoo.partners.data.demographics import group_demographics
from zoo.partners.data.instruments import Instrumented, instrument_formula, market_of_occasions
from zoo.partners.data.links import MOST_MEMBERS
from zoo.tables import DateFormat, Key, Missing, Record, Source, Table, find_labels
from zoo.tables.files import noted_by_converter
from zoo.tables.identifiers import check_identifiers
from zoo.tables.survey import Survey
from zoo.tables.times import moments

_FROM_LOG = "partners.from_transactions adds the days without a purchase to a log of purchases."


def read(
    table: Source,
    group: Key | None = "group",
    member: Key = "member",
    occasion: str = "occasion",
    purchased: str = "purchased",
    utility: str = "price + weekend",
    price: str | None = None,
    links: Source | graphs.Pairs | None = None,
    *,
    partner: Key = "partner",
    circles: Source | None = None,
    circle: Key = "circle",
    least_together: int | None = None,
    instruments: str | None = None,
    market: str | Sequence[str] | None = None,
    weight: str | None = None,
    demographics: str | None = None,
    drop_missing: bool = False,
    date_format: DateFormat = None,
    cluster: Key | None = None,
    strata: Key | None = None,
    missing: Missing = None,
) -> Data:
    """Read and check a table with one row per member and occasion, whether or not they bought.

    Groups have their own spans of time, and covariates may differ by member. The likelihood is exact for groups of up
    to six, and approximate for larger ones. A member who never or always buys is kept, and is named when the data is
    printed. `partners.from_transactions` makes such a table from a log that lists only the purchases.

    Parameters
    ----------
    table
        A pandas or polars DataFrame, a file's path or a `zoo.TableFile`.
    group
        The column of group labels. With `None`, a group is all whom `links` or `circles` join, directly or through
        others, and it takes the label of its first member.
    member
        The column of member labels, in every table. A label may be used in one group only, so if members are
        numbered within groups, give a list: `["group", "person"]`. Any column of labels may be such a list.
    occasion
        The column of numbers, dates or times.
    purchased
        The column that is 1 if the member bought and 0 if not.
    utility
        A formula for the value of buying alone. Its constant is the member's taste. A term that never changes, even the
        price, is refused.
    price
        The term of `utility` that the pricing analyses move. It is a column or its `log()`, and that column must be in
        no other term. By default it is the term called price, in any case, if there is one that meets this condition.
    links
        Who are partners: a table with one row for each pair, in either order, or a list of pairs of member labels. Both
        must be members of one group. By default everyone in a group is linked.
    partner
        The column of `links` that holds the second member of each pair.
    circles
        In place of `links`, a table with a row for each member and circle, such as a team or a club. A member may be
        in several. Partners are those who share one. Give `group=None` with it.
    circle
        The column of `circles` that names the circle.
    least_together
        If the groups were found by their purchases, on how many occasions partners had to buy together. The fit then
        allows for the pairs that were missed. By default this is what `from_transactions` noted on its table, which
        saving it as a file loses. 0 turns the correction off.
    instruments
        A formula for what moves the price and is unrelated to demand, such as a cost. The fit then has an equation for
        the price, and lets demand differ by market. Printing the data shows the instruments' strength.
    market
        With `instruments`, the column or columns that label each market: the rows that share a decision on the price
        and a shock to demand, such as `"week"` or `["course", "week"]`. An instrument has one value in a market.
    weight
        The column of sampling weights, with one value for each group. The fit and the analyses then speak for the
        weighted population. By default it is the one that `from_transactions` noted on its table, if any.
    demographics
        A formula for covariates of a group, on which membership of a segment may depend. Each term is averaged over
        the group's members and occasions, and centred.
    drop_missing
        Whether to leave out the occasions on which a member's row or a value is missing, and say how many. By default
        they are refused.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"` or `"%H%M"`, or
        `"excel"` for a spreadsheet's day numbers, `"unix"` for seconds since 1970, or `"number"`. A dict gives one for
        each column. By default the format is inferred.
    cluster
        The column of a survey's primary sampling units, with one value for each group. The intervals allow for what a
        cluster's groups have in common.
    strata
        The column of the strata within which clusters, or else groups, were sampled. It has one value for each group.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Data
        The data for `zoo.fit`. Print it to see what was read and assumed.

    Examples
    --------
    >>> simulated = partners.simulate(groups={2: 30, 3: 8})
    >>> data = partners.read(simulated.table, utility="price + weekend", links=simulated.links)
    """
    settings = {name: value for name, value in locals().items() if name not in ("table", "links", "circles", "circle")}
    settings = noted_by_converter(table, settings)
    settings["least_together"] = 0 if settings["least_together"] is None else settings["least_together"]
    settings["market"] = [market] if isinstance(market, str) else list(market or [])
    if (instruments is None) == bool(settings["market"]):
        raise InputError(
            "instruments= and market= go together. Name the column, such as the week, whose rows share a decision on "
            "the price, since each such market is one observation of how prices are set."
        )
    check_whole("least_together", settings["least_together"], 0)
    if circles is not None and links is not None:
        raise InputError("links= and circles= both say who are partners. Give one of them.")
    if group is None:
        if circles is None and links is None:
            raise InputError("With group=None the groups follow from who are partners. Give links= or circles=.")
        settings |= {"group": "group", "groups_follow_links": True}
    like = Record.new(settings, "group", "member", "partner")
    if circles is not None:
        links = graphs.in_circles(
            circles, like.settings["member"], like.rules.key(circle), like.settings["partner"], like.rules
        )
    return build(table, links, like)


def _with_groups(table: Table, settings: dict, links: Table | None, fitted: Data | None) -> Table:
    """With a column of groups that follow the links, or without any those of the fit."""
    who, labels = table.labels(settings["member"])
    if links is not None:
        ends = graphs.ends_of(links, [settings["member"], settings["partner"]], labels)
        joined = graphs.components(ends, len(labels))
        names = labels[np.unique(joined, return_index=True)[1]][joined]
    elif fitted is not None:
        known = find_labels(labels, fitted.members)
        names = np.where(known < 0, labels, fitted.groups.repeat(fitted.sizes)[known].astype(object))
    else:
        return table
    return replace(table, frame=table.frame.assign(group=names[who]))


def _check_new(table: Table, settings: dict) -> None:
    for key in ("group", "member"):
        check_identifiers(table, settings[key], lone_word_ok=True)
    bought = settings["purchased"]
    if not table.has(bought):
        table.fail(f"there is no column {bought!r}. {choose_from(bought, table.other_columns([]))} {_FROM_LOG}")
    if not (table.flags(bought, missing_ok=True) == 0).any():
        table.fail(f"every row is a purchase, but the model also needs those who did not buy. {_FROM_LOG}", bought)


def _complete_occasions(table: Table, settings: dict, needed: list[str]) -> Table:
    """In order of group, time and member."""
    group, groups = table.labels(settings["group"])
    member, members = table.labels(settings["member"])
    time = np.unique(moments(table, settings["occasion"]), return_inverse=True)[1]
    home = group[np.unique(member, return_index=True)[1]]
    if (elsewhere := home[member] != group).any():
        row = elsewhere.argmax()
        problem = f"{str(members[member[row]])!r} is in the groups {listing(groups[[home[member[row]], group[row]]])}."
        remedy = (
            "Join the groups: keep one row for each member and occasion, and give group=None with circles= or links=. "
            f"Or, if these are different people, give member=[{settings['group']!r}, {settings['member']!r}]."
        )
        table.fail(f"{problem} {remedy}", settings["member"], (member == member[row]) & (group == group[row]))
    table.check_unique({settings["member"]: member, settings["occasion"]: time}, "Keep one row for each.")
    sizes = np.bincount(home)
    occasion = np.unique(group * (time.max() + 1) + time, return_inverse=True)[1]
    usable = ~np.any([table.missing(name) & settings["drop_missing"] for name in (settings["group"], *needed)], axis=0)
    short = np.bincount(occasion, usable)[occasion] < sizes[group]
    if short.any() and not settings["drop_missing"]:
        rows = occasion == occasion[short][0]
        absent = np.setdiff1d(np.flatnonzero(home == group[rows][0]), member[rows])
        remedy = "Add it, with 0 if they did not buy, or leave such occasions out with drop_missing=True."
        table.fail(f"this occasion has no row for {listing(members[absent])}. {remedy}", settings["member"], rows)
    if short.all():
        table.fail("every occasion lacks a member's row or a value, so none is left. Fill them in.")
    words = "row or value", "occasions", "groups"
    return table.without_short(short, occasion, np.lexsort([member, occasion]), settings["group"], words)


def _formulas(table: Table, settings: dict, is_fitted: bool) -> dict[str, Formula]:
    formulas = {role: Formula(settings[role]) for role in ("utility", "demographics") if settings[role] is not None}
    instruments = instrument_formula(table, settings, is_fitted)
    return formulas | ({"instruments": instruments} if instruments else {})


def build(
    source: Source,
    links: Source | graphs.Pairs | Table | None,
    like: Record,
    fitted: Data | None = None,
    outcomes: bool = True,
) -> Data:
    """Read with the settings of `like`, and with its levels and links if it has any."""
    settings = like.settings
    formula = Formula(like.settings["utility"])
    keys = [settings[name] for name in ("group", "member", "occasion")]
    bought = settings["purchased"]
    if len({*keys, bought}) < 4 or bought in formula.columns:
        raise InputError("Give group, member, occasion and purchased a column each, and keep purchased out of utility.")
    table = like.open(source, [*keys, bought, *formula.columns], "the table", keys[:2])
    formulas = _formulas(table, settings, fitted is None)
    weight = settings["weight"] if fitted is None else None  # new rows are scored and predicted unweighted
    labelling = [name for name in settings["market"] if name not in keys]
    survey = {key: settings[key] for key in ("cluster", "strata") if settings[key] and fitted is None}
    needed = [name for parsed in formulas.values() for name in parsed.columns] + labelling
    if weight:
        needed.append(weight)
    needed += survey.values()
    if bought in needed:
        others = "instruments, market, weight, cluster, strata and demographics"
        raise InputError(f"Keep {bought!r}, the outcome, out of {others}.")
    if links is not None and not isinstance(links, Table):
        links = graphs.opened(links, [keys[1], settings["partner"]], like.rules)
    if settings.get("groups_follow_links"):
        if "group" in formula.columns:
            raise InputError("With group=None the column 'group' is made from the links. Rename the one in utility.")
        table = _with_groups(table, settings, links, fitted)
    if like.is_new:
        _check_new(table, settings)
    if outcomes:
        needed.append(bought)
    table = _complete_occasions(table, settings, needed)
    for name in needed:
        table.require(name, "Fill it in, or leave such occasions out with drop_missing=True.")
    designs = {role: parsed.design(table, like.encodings.get(role)) for role, parsed in formulas.items()}
    design = designs["utility"]
    if like.is_new:
        check_rank(table, design.matrix, design.terms, "the utility")

    group, groups = table.labels(keys[0])
    member, labels = table.labels(keys[1])
    time = moments(table, keys[2])
    in_order = pd.unique(member)
    sizes = np.bincount(group[np.unique(member, return_index=True)[1]])
    members = labels[in_order]
    member_group = np.arange(len(groups)).repeat(sizes)
    if links is None:
        linked = graphs.decoded(like.encodings, members, member_group)
    else:
        linked = graphs.listed(links, [keys[1], settings["partner"]], members, member_group)

    starts = np.r_[True, (group[1:] != group[:-1]) | (time[1:] != time[:-1])]
    home = group[starts]
    covariates = design.matrix[:, 1:]
    purchased = table.flags(bought) == 1 if outcomes else np.zeros(len(table), dtype=bool)
    if like.is_new and not purchased.any():
        table.fail("no row is a purchase, so there is nothing to explain. Check the column.", bought)
    if like.is_new and np.logical_or.reduceat(purchased, np.flatnonzero(starts)).all() and sizes.max() <= MOST_MEMBERS:
        problem = "someone buys on every occasion. If the others were left out, the fit is wrong."
        table.warn(f"{problem} {_FROM_LOG}", bought)
    stored = dict(zip(keys, (groups[group], labels[member], time), strict=True))
    columns = {name: values for coded in designs.values() for name, values in coded.columns.items()} | stored
    columns |= {name: table.categories(name) for name in (*labelling, *survey.values()) if name not in columns}
    columns |= {weight: table.numbers(weight)} if weight else {}
    frame = pd.DataFrame(columns | {bought: purchased.astype(np.int8)})
    encodings = {role: coded.encoding for role, coded in designs.items()} | graphs.encoded(
        linked, members, member_group
    )
    record = like.filled({"table": frame}, encodings, table, table.notes)
    term = price_term(settings["price"], design)
    price = None if term is None else design.terms.index(term) - 1
    data = Data(record, groups, members, sizes, linked, design.terms[1:], price, home, covariates, purchased, fitted)
    sampled = Survey.read(table, None, keys[0], {"cluster": None, "strata": None, **survey, "weight": weight})
    data = replace(data, weights=sampled.scaled_weights, clusters=sampled.clusters, strata=sampled.strata)
    if "demographics" in designs:
        data = replace(data, demographics=group_demographics(table, designs["demographics"], data, like.is_new))
    if settings["market"]:
        instrumented = Instrumented.of(table, settings, design, price, designs.get("instruments"))
        data = replace(
            data, instrumented=instrumented, market=market_of_occasions(table, settings, instrumented, starts)
        )
        if like.is_new:
            instrumented.checked(table.name, warn=True)
    return data


def rebuild(record: Record) -> Data:
    return replace(build(record.tables["table"], None, record), record=record)
