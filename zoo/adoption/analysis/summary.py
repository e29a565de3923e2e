"""What matters in a fit, for zoo.sensitivity and zoo.report."""

import itertools
from collections.abc import Callable

import xarray as xr

from zoo.adoption.analysis import answers, plots
from zoo.results.contents import about, data_of


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """What another member's adoption adds to the utility of the average person who does not live alone, by any role."""
    if "effect" not in fit["posterior"]:
        return {}
    data = data_of(fit)
    weight = answers.with_company(data)
    groups = {"effect of another member's adoption": weight}
    if data.roles is not None:
        groups = {f"effect on {role}": weight * (data.roles == at) for at, role in enumerate(data.role_names)}
    design = xr.DataArray(data.designs["effect"].matrix, dims=["person", "effect_term"])
    people = {name: design.weighted(xr.DataArray(group[data.present], dims="person")) for name, group in groups.items()}
    return {name: fit["posterior"].to_dataset()["effect"] @ group.mean("person") for name, group in people.items()}


def _between_roles(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    if not about(fit)["data"]["settings"].get("role"):
        return {}
    difference = 100 * answers.role_effects(fit)["probability_difference"]
    pairs = itertools.combinations(difference["role"].values, 2)
    return {f"{one} less {other}": difference.sel(role=one, other_role=other, drop=True) for one, other in pairs}


def _in_points(fit: xr.DataTree) -> xr.DataArray:
    return 100 * answers.household_effect(fit)["average"]


def _multiplier(fit: xr.DataTree) -> xr.DataArray:
    return answers.social_multiplier(fit)


MEANINGS: dict[str, str] = {
    "utility": "what each covariate adds to a person's own taste for adopting",
    "sorting": "what a household's mean of each covariate says of the taste that its members share",
    "apparent_effect": "how far members act together, through influence or a shared cause that looks like it",
    "influence_share": "roughly how much of the apparent effect is influence, from 0 for none to 1 for all",
    "effect": "what another member's adoption adds to a person's taste for adopting",
    "correlation": "how alike two members' unobserved tastes are, from -1 to 1",
    "coordination": "the chance that the most adopt, when more or fewer adopters would each be stable",
    "selection": "what each covariate adds to the log odds that the most adopt, when more or fewer would be stable",
}
NEVER_NEGATIVE: set[str] = {"coordination"}
CONCLUSIONS: dict[str, Callable] = {
    "points that a partner's adoption adds to one's chance": _in_points,
    "those points by role": _between_roles,
    "adopters gained in all for each one persuaded": _multiplier,
}
FIGURES: list[Callable] = [plots.plot_household_effect, plots.plot_marginal_effects]
