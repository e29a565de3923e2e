"""What a fit in an earlier format means in today's terms. No other code knows of one, and its file is never changed."""

from typing import Any

FORMAT = 3
_SURVEY = dict.fromkeys(["weight", "cluster", "strata", "date_format"])

# By model: the keywords of `read` that an earlier fit may lack, with the values that mean what it did.
_LATER_SETTINGS: dict[str, dict[str, Any]] = {
    "adoption": dict.fromkeys(["members", "role", "cluster", "strata", "drop_large", "excluded"]),
    "audience": _SURVEY,
    "baskets": _SURVEY | {"trip_covariates": None, "instruments": [], "market": []},
    "coviewing": _SURVEY | dict.fromkeys(["available", "second_genre", "sets"]),
    "partners": _SURVEY | {"least_together": 0, "instruments": None, "market": [], "demographics": None},
}
# The same for the model's options.
_LATER_OPTIONS: dict[str, dict[str, Any]] = {
    "adoption": {"normal_cause": None},
    "audience": {"ideal_point_slope": True, "weighted": False, "own_tastes": None, "population": "normal"},
    "baskets": {
        **dict.fromkeys(["trip_effects", "trip_shock", "price_response", "shock_scale", "substitution"]),
        **dict.fromkeys(["saturation", "translation", "market_shocks"]),
        **dict.fromkeys(["season", "week_shocks", "cross_effects", "signed_promotions", "aged_start"], False),
    },
    "coviewing": dict.fromkeys(["shared_shock", "absence", "spells", "routines", "panel", "confounding"], False),
    "partners": {"correlated": False, "neighbourhood": None}
    | dict.fromkeys(["shared_shock", "habit", "occasion_shock"], False),
}
_UNITS = {"audience": "viewer", "partners": "member"}
_METHODS = {"nuts": "mcmc", "svi": "normal_approximation"}


def _with_independent_markets(priors: dict[str, Any]) -> dict[str, Any]:
    persistence_of = {"price_residual_scale": "price_persistence", "market_shock_scale": "market_persistence"}
    sites = {key.partition("[")[0] for key in priors}
    return priors | {persistence: {"fixed": 0.0} for scale, persistence in persistence_of.items() if scale in sites}


def _in_todays_words(asked: dict[str, Any]) -> dict[str, Any]:
    """What a refit repeats. The methods had other names, and a depth with no sampler meant NUTS."""
    asked = dict(asked)
    if asked.get("method") in _METHODS:
        asked["method"] = _METHODS[asked["method"]]
    if "max_tree_depth" in asked and asked.get("sampler", "auto") == "auto":
        asked["sampler"] = "nuts"
    return asked


def migrated(facts: dict[str, Any]) -> dict[str, Any]:
    """The facts of a fit in any format. One that names no `specification` was of the paper's model."""
    if facts["format"] >= FORMAT:
        return facts
    model = facts["model"]
    facts = {"unit": _UNITS.get(model, "household")} | facts
    facts["priors"] = _with_independent_markets(facts["priors"])
    if "segment_separation" in facts["priors"]:
        facts["priors"]["segment_distinctness"] = {"fixed": 1.0}
    facts["asked"] = _in_todays_words(facts.get("asked", {}))
    if model in _LATER_OPTIONS:
        facts["options"] = {"specification": "paper"} | _LATER_OPTIONS[model] | facts["options"]
        facts["data"] = facts["data"] | {"settings": _LATER_SETTINGS[model] | facts["data"]["settings"]}
    return facts
