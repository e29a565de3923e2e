"""The negative control of `zoo.placebo`: the real trips, with one more promotion that never ran."""

from dataclasses import replace

import numpy as np
import xarray as xr

from zoo.baskets.analysis.effects import effects, lift_name
from zoo.baskets.data.reading import rebuild
from zoo.errors import InputError
from zoo.results.contents import data_of
from zoo.spec import NegativeControl

_INVENTED = "promotion that never ran"
_WEEKS_PER_PROMOTION = 4


def negative_control(fit: xr.DataTree, rng: np.random.Generator) -> NegativeControl:
    """It covers a whole category for whole weeks, as real promotions do, so that demand's own swings can mimic it."""
    data = data_of(fit)
    goods = data.catalogue
    record = data.record
    if (weeks := len(data.calendar.weeks)) < 2:
        raise InputError("A placebo promotion runs in some weeks and not in others. Fit trips of several weeks.")
    is_on = np.stack([rng.permutation(weeks) % _WEEKS_PER_PROMOTION == 0 for _ in goods.categories], axis=1)
    flags = is_on[data.calendar.week[data.row_trip], goods.category[data.row_product]]
    invented = replace(
        record,
        tables=record.tables | {"trips": record.tables["trips"].assign(**{_INVENTED: flags.astype(float)})},
        settings=record.settings | {"promotions": [*record.settings["promotions"], _INVENTED]},
        encodings=record.encodings | {"promoted": [[*real, True] for real in record.encodings["promoted"]]},
    )
    shown_beside = next(iter(goods.promotions), _INVENTED)

    def invented_lifts(refit: xr.DataTree) -> dict[str, xr.DataArray]:
        lifts = effects(refit)
        names = {lift_name(_INVENTED, name): lift_name(shown_beside, name) for name in goods.categories}
        return {shown: lifts[name] for name, shown in names.items() if name in lifts}

    description = "The placebo is a promotion that never ran, added to each category in a random quarter of the weeks."
    return NegativeControl(rebuild(invented), description, invented_lifts)
