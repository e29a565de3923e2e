"""What matters in a fit, for zoo.sensitivity and zoo.report."""

import itertools
from collections.abc import Callable

import xarray as xr

from zoo import Headline
from zoo.adoption.analysis import answers, plots
from zoo.adoption.density.selection import rule_in
from zoo.results.contents import about, data_of
from zoo.workflow.figures import by_label
from zoo.workflow.quantities import reaches_zero, typical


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


def _points_by_role(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    by_role = {"any member": _in_points(fit)}
    if about(fit)["data"]["settings"]["role"]:
        by_role |= by_label(100 * answers.role_effects(fit, draws=400)["probability"], "role")
    return by_role


def marginal_effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """Percentage points on a person's chance of adopting. Without a selection rule there is no one answer."""
    points = {}
    if "effect" in fit["posterior"]:
        points = {f"points from another's adoption, on {role}": draws for role, draws in _points_by_role(fit).items()}
    if rule_in(fit) != "agnostic" and answers.contrasts(data_of(fit)):
        by_covariate = by_label(100 * answers.marginal_effects(fit)["equilibrium"], "covariate")
        points |= {f"points from {covariate}": draws for covariate, draws in by_covariate.items()}
    return points


def headline(fit: xr.DataTree) -> Headline:
    settings = about(fit)["data"]["settings"]
    choice = f"a yes to “{settings['adopted']}”" if settings["adopted"] else "adoption"
    estimates = _points_by_role(fit)
    points = estimates["any member"]
    way = f"raises another's chance by about {typical(points)}"
    if points.median() < 0:
        way = f"lowers another's chance by about {typical(-points)}"
    answer = f"Yes. It {way} percentage points."
    if reaches_zero(points):
        answer = f"The data does not show that it does. At a best guess it {way} percentage points."
    if "apparent_effect" in fit["posterior"] and not settings["excluded"]:
        answer += " Members who act alike may sway each other or may share a cause, and this data cannot tell which."
    question = f"Does {choice} by one member of a household sway the others?"
    return Headline(question, answer, estimates, "percentage points added to the chance")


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
