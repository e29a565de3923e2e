"""How likely the viewing is under a fit, and what else it might have been."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
import xarray as xr

from zoo import Draws, Pointwise, Scenarios
from zoo.backend.programs import compiled
from zoo.coviewing import likelihood
from zoo.coviewing.behaviour import Viewers
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences, rivals
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.density.states import new_days
from zoo.formulas import Formula
from zoo.workflow.draws import by_row

_CELLS_AT_ONCE = 200_000  # draws times households times outcomes: few enough to stay in the processor's cache


def utility_of(draws: Draws) -> likelihood.Utility:
    return draws.options["extension"].utility if "extension" in draws.options else likelihood.utility


def log_likelihood(fit: xr.DataTree, data: Data, on: str | None = None) -> Iterator[Pointwise]:
    draws = Draws(fit, data, None)
    labels = xr.Dataset(coords=data.labels())
    audience_only = on == "who watches"
    if draws.options["rival"] in rivals.WITHOUT_HABIT:
        for household, (values, cells) in enumerate(rivals.log_likelihoods(draws, audience_only)):
            occasions = slice(*data.starts[household : household + 2])
            yield Pointwise(values.reshape(*draws.shape, -1), cells, labels.isel(observation=occasions))
        return
    rows, cells = Occasions.of(data, draws.options).one_by_one(audience_only)
    score = likelihood.log_chance_of_viewers if audience_only else likelihood.log_likelihood
    for run in draws.runs(np.bincount(rows.household)):
        values = draws.map(draws.over(rows.each, partial(score, utility=utility_of(draws)), run))
        occasions = slice(*data.starts[[run.start, run.stop]])
        own_cells = cells[occasions] - cells[occasions].min()
        yield Pointwise(values.reshape(*draws.shape, -1), own_cells, labels.isel(observation=occasions))


def _who_is_at_home(draws: Draws, rng: np.random.Generator, previous: np.ndarray) -> np.ndarray:
    """For each household in each draw, whether anyone is."""
    after_off = draws.sites["absence_scale"][:, 0]
    after_on = draws.sites["absence_scale"][:, 1]
    absence: np.ndarray = np.where(previous.max(axis=1).reshape(-1, draws.count) >= 0, after_on, after_off)
    return (rng.exponential(size=absence.shape) >= absence).ravel()


def _watch(
    draws: Draws,
    occasions: Occasions,
    opens_a_day: np.ndarray,
    homes: np.ndarray,
    rng: np.random.Generator,
    audience: np.ndarray,
    genre: np.ndarray,
) -> None:
    """Fill in the (set, draw, occasion) of these households, who are in order of their number of occasions."""
    data = draws.data
    sizes = np.diff(data.starts)[homes]
    own, common = draws.split(draws.sites, (slice(None), homes))
    own = {name: values.swapaxes(0, 1) for name, values in own.items()}
    common = jax.device_put(common)

    def each_viewer(function: likelihood.Utility, own: dict, common: dict, *more: likelihood.Occasion) -> jax.Array:
        """A viewer is one household in one draw."""
        by_draw = jax.vmap(lambda own, common, *more: function(common | own, *more))
        by_household = jax.tree.map(lambda column: column.reshape(len(homes), draws.count, *column.shape[1:]), more)
        values = jax.vmap(by_draw, (0, None, *[0] * len(more)))(own, common, *by_household)
        return values.reshape(len(homes) * draws.count, *values.shape[2:])

    gains = np.asarray(each_viewer(likelihood.company, own, common))  # type: ignore[arg-type]
    utilities = partial(compiled(partial(each_viewer, utility_of(draws))), jax.device_put(own), common)
    firsts = data.starts[homes].repeat(draws.count)
    viewers = Viewers(
        likelihood.groups_in(len(data.members), gains.shape[1]) @ gains,
        occasions.last[firsts],
        occasions.previous[firsts],
        draws.options["last"] == "viewing",
        np.tile(draws.sites["shock_scale"], len(homes)) if "shock_scale" in common else None,
    )
    for step in range(sizes[0]):
        rows = data.starts[homes] + np.minimum(step, sizes - 1)  # those who have finished stay, so that shapes do
        watching = np.count_nonzero(sizes > step)
        count = watching * draws.count
        viewers.begin_a_day(opens_a_day[rows].repeat(draws.count))
        now = occasions.at(rows.repeat(draws.count), viewers.last, viewers.previous)
        available = now.available[:count]
        if "absence_scale" in common and draws.sites["absence_scale"].any():
            available = available & _who_is_at_home(draws, rng, viewers.previous[:count])[:, None]
        has_second = None if now.has_second is None else now.has_second[:count]
        seen = viewers.watch(rng, np.asarray(utilities(now))[:count], available, has_second)
        by_draw = seen.reshape(2, -1, watching, draws.count).swapaxes(-1, -2)
        audience[..., rows[:watching]], genre[..., rows[:watching]] = by_draw


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """Each draw's own habits are carried from one occasion to the next."""
    draws = Draws(fit, data, None, seed)
    rng = np.random.default_rng(seed)
    audience = np.empty((len(data.sets), draws.count, len(data)), dtype=np.uint8)
    genre = np.empty(audience.shape, dtype=np.int8)
    if draws.options["rival"] in rivals.WITHOUT_HABIT:
        audience[0], genre[0] = rivals.watched(draws, rng)
    else:
        members = len(data.members)
        outcomes = max(2**members * len(data.genres), 0 if data.two_sets is None else 3**members)
        at_once = max(1, _CELLS_AT_ONCE // (draws.count * outcomes))
        longest_first = np.argsort(-np.diff(data.starts), kind="stable")
        occasions = Occasions.of(data, draws.options)
        opens_a_day = new_days(data)
        for homes in np.split(longest_first, range(at_once, len(longest_first), at_once)):
            _watch(draws, occasions, opens_a_day, homes, rng, audience, genre)
    by_set = {"watching": ("member", audiences.membership(len(data.members)).astype(np.int8)[audience])}
    if draws.options["rival"] != "probit":
        by_set["showing"] = "genre", (genre[..., None] == np.arange(len(data.genres), dtype=np.int8)).view(np.int8)
    variables = {}
    for name, (dim, values) in by_set.items():
        variables[name] = ["observation", dim], values[0]
        if data.two_sets is not None:
            values[0] += values[1]
            variables[f"{name}_second"] = ["observation", dim], values[1]
    return draws.labelled(variables, member=data.members, genre=data.genres, **data.labels())


def _outcomes(fit: xr.DataTree, data: Data, seed: int) -> xr.DataArray:
    """Whether each member watches, and how many watch each genre."""
    seen = simulate(fit, data, seed)
    watching = seen["watching"].values
    values = [np.where(data.present[data.household], watching, np.float32(np.nan))]
    names = [f"{member} watches" for member in data.members]
    if "showing" in seen:
        on_second = seen["watching_second"].values if "watching_second" in seen else 0 * watching
        second_genre = seen["showing_second"].values if "showing_second" in seen else 0
        viewers = (watching - on_second).sum(axis=-1, keepdims=True) * (seen["showing"].values - second_genre)
        values.append((viewers + on_second.sum(axis=-1, keepdims=True) * second_genre).astype(np.float32))
        names += [f"viewers of {genre}" for genre in data.genres]
    return by_row(np.concatenate(values, axis=-1), watching.shape[:2], names)


def _changeable(data: Data) -> dict[str, list[str]]:
    settings = data.record.settings
    survey = [settings[name] for name in ("household", "weight", "cluster", "strata")]
    return {
        "viewing": [*Formula(settings["covariates"] or "1").columns, *filter(None, [settings["sets"]])],
        "households": [name for name in data.record.tables.get("households", ()) if name not in survey],
    }


SCENARIOS: Scenarios = Scenarios(_outcomes, _changeable, "for each household and occasion")
