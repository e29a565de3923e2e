"""Every verb and analysis as a function of a fit, and any result as numbers under their labels.

Only the public interface is used, so this also runs against a released version.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo import adoption, audience, baskets, coviewing, partners

SAMPLE = ("chain", "draw")
FIRST_ORDER = "labels in their first order"
FEW = {"draws": 4, "trips": 200}


def label_of(fit, dim, number):
    """The label that stands in this place along one of the fit's dimensions, or stood there before a renaming."""
    return np.asarray(fit["posterior"].attrs.get(FIRST_ORDER, {}).get(dim, fit["posterior"][dim]))[number]


def _without_first_airing(fit):
    schedule = audience.get_schedule(fit)
    return schedule[schedule["show"] != label_of(fit, "show", 0)]


def _types(fit):
    shows = fit["posterior"]["show"].values
    return dict(zip(shows, np.resize(["comedy", "drama"], len(shows)), strict=True))


VERBS = {
    "log_likelihood": lambda fit: zoo.log_likelihood(fit.copy())["log_likelihood"].to_dataset(),
    "predict": lambda fit: zoo.predict(fit, seed=1),
    "check": lambda fit: zoo.check(fit, draws=99).table,
    "compare": lambda fit: zoo.compare({"all": fit, "one chain": fit.isel(chain=[0])}, method="in_sample"),
}
ANALYSES = {
    "adoption": {
        "counterfactual": lambda fit: adoption.counterfactual(fit, {"own": lambda own: own + 1}),
        "household_effect": adoption.household_effect,
        "income_equivalent": lambda fit: adoption.income_equivalent(fit, "own"),
        "marginal_effects": adoption.marginal_effects,
        "multiple_equilibria": adoption.multiple_equilibria,
        "social_multiplier": adoption.social_multiplier,
    },
    "audience": {
        "audience_change": lambda fit: audience.audience_change(fit, _without_first_airing(fit)),
        "best_response": lambda fit: audience.best_response(fit, label_of(fit, "channel", 0), most_moved=2).objective,
        "best_types": lambda fit: audience.best_types(fit, label_of(fit, "channel", 0), _types(fit)),
        "check_fit": audience.check_fit,
        "clusters": lambda fit: audience.clusters(fit, 2)["cohesion"],
        "distances": audience.distances,
        "get_schedule": lambda fit: audience.get_schedule(fit).value_counts(),
        "loyalty": lambda fit: audience.loyalty(fit).stack([0, 1], future_stack=True),
        "nearest_shows": lambda fit: audience.nearest_shows(fit, 1).set_index("neighbour", append=True),
        "programme": lambda fit: audience.programme(fit).stack(future_stack=True).reset_index().value_counts(),
        "ratings": lambda fit: audience.ratings(fit, by="female"),
        "show_map": audience.show_map,
        "strategies": audience.strategies,
        "type_game": lambda fit: audience.type_game(fit, _types(fit)),
        "welfare": lambda fit: audience.welfare(fit, _without_first_airing(fit)),
    },
    "baskets": {
        "best_discounts": lambda fit: baskets.best_discounts(fit, levels=[0, 0.2], margin=0.5, **FEW),
        "elasticities": lambda fit: baskets.elasticities(fit, **FEW),
        "identification": baskets.identification,
        "order_probabilities": baskets.order_probabilities,
        "promotion_spillover": lambda fit: baskets.promotion_spillover(fit, by="product", **FEW),
        "slutsky": lambda fit: baskets.slutsky(fit, **FEW),
        "stock_paths": lambda fit: baskets.stock_paths(fit, [label_of(fit, "household", at) for at in (1, 9)]),
    },
    "coviewing": {
        "audience_gain": lambda fit: coviewing.audience_gain(fit, "news"),
        "decision_rules": lambda fit: coviewing.decision_rules(fit, fewest=1),
        "power": coviewing.power,
        "power_regression": lambda fit: coviewing.power_regression(fit, "income"),
        "shares": coviewing.shares,
        "power_quadrant": coviewing.power_quadrant,
        "targets": lambda fit: coviewing.targets(fit, "news", draws=4),
    },
    "partners": {
        "best_prices": lambda fit: partners.best_prices(fit, ["by_group"], limits=(20, 200)),
        "customer_value": partners.customer_value,
        "price_response": partners.price_response,
    },
}


def _by_coordinates(values):
    """One row for each entry, with all of its coordinates, averaged over the draws."""
    mean = values.astype(float).mean([dim for dim in SAMPLE if dim in values.dims], skipna=False)
    labels = {
        name: each.broadcast_like(mean).transpose(*mean.dims).values.ravel() for name, each in mean.coords.items()
    }
    return pd.DataFrame(dict(sorted(labels.items())) | {"quantity": str(values.name), "value": mean.values.ravel()})


def _long(result):
    if isinstance(result, xr.DataArray):
        return [_by_coordinates(result)]
    if isinstance(result, xr.Dataset):
        return [_by_coordinates(each) for each in result.values() if each.dtype.kind in "biuf"]
    numbers = result.select_dtypes("number").stack(future_stack=True) if isinstance(result, pd.DataFrame) else result
    return [numbers.index.to_frame(index=False).assign(value=numbers.to_numpy(dtype=float))]


def figures(result, former_names=None):
    """A result as a Series of numbers by label. `former_names` takes labels such as H12 back to what they were."""
    former_names = former_names or {}

    def former(label):
        text = label.isoformat() if isinstance(label, pd.Timestamp) else str(label)
        return re.sub(r"\b[A-Z]\d+\b", lambda found: str(former_names.get(found[0], found[0])), text)

    found = []
    for table in _long(result):
        labels = [" | ".join(map(former, row)) for row in table.drop(columns="value").itertuples(index=False)]
        found.append(pd.Series(table["value"].to_numpy(), labels))
    return pd.concat(found)
