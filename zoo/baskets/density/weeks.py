"""Demand's calendar: a smooth season for each category, and a shock for each week that all households share.

Prices and promotions follow the season, and are the same for everyone in a week. Without the season they would get the
credit for it. Without the shocks their intervals would count shoppers, where the evidence is a number of weeks.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from jax import Array

import zoo
from zoo.baskets.data.reading import Calendar, Data
from zoo.baskets.density.demand_shocks import information_in
from zoo.results.posterior import SAMPLE
from zoo.results.streams import generator_for
from zoo.tables import find_labels

_YEAR = 365.25 / 7  # weeks
_HARMONICS = 4
_MOST_DRIFTS = 24


def season_terms(weeks: np.ndarray, fitted_weeks: np.ndarray, are_dates: bool) -> pd.DataFrame:
    """(week, term): waves whose weighted sum is a category's season, centred on the fitted weeks.

    Dates have yearly waves, and slower ones for a drift over the years. The year of a numbered time is unknown, so
    its drift is as supple as a season, and does all the work. Outside the fitted weeks a drift keeps its last level.
    A wave shorter than a year is lower in proportion, which makes the season smooth under one prior for all terms.
    """
    both = np.r_[fitted_weeks, weeks]
    span = fitted_weeks[-1] - fitted_weeks[0] + 1
    terms = {}
    for harmonic in range(1, _HARMONICS + 1) if are_dates else ():
        angle = 2 * np.pi * harmonic * both / _YEAR
        terms[f"yearly sine {harmonic}"] = np.sin(angle) / harmonic
        terms[f"yearly cosine {harmonic}"] = np.cos(angle) / harmonic
    shortest_period = 2 * _YEAR if are_dates else _YEAR / _HARMONICS
    share_of_span = np.clip((both - fitted_weeks[0] + 0.5) / span, 0, 1)
    for half_waves in range(1, min(int(2 * span / shortest_period), _MOST_DRIFTS) + 1):
        height = min(1, 2 * span / half_waves / _YEAR)
        terms[f"drift {half_waves}"] = height * np.cos(np.pi * half_waves * share_of_span)
    table = pd.DataFrame(terms, index=range(len(both)))
    return table[len(fitted_weeks) :] - table[: len(fitted_weeks)].mean()


def season_of(data: Data) -> pd.DataFrame:
    """The terms in each week of these trips."""
    return season_terms(data.calendar.weeks, data.fitted.calendar.weeks, data.time.dtype.kind == "M")


def _sampled_week_shocks(data: Data, priors: zoo.Priors) -> Array:
    """(week, category), non-centred where the purchases say little of a week and centred where they say much."""
    categories = {"category": data.catalogue.categories}
    scale = priors.sample("week_shock_scale", categories, within=(0, np.inf))
    information = information_in(data, data.calendar.week) @ data.catalogue.membership
    noise_sd = jnp.sqrt(1 + information * scale**2)
    noise = numpyro.sample("_week_noise", dist.Normal(0, noise_sd).to_event(2))
    zoo.label("week_shock", {"week": data.calendar.labels} | categories)
    return numpyro.deterministic("week_shock", scale * noise / noise_sd)


def sampled_week_effects(data: Data, priors: zoo.Priors, season: bool, week_shocks: bool) -> dict[str, Array]:
    """Add the calendar's sites to the running model, and give their sum, `week_effect`, as (week, category).

    A week that was not fitted has a shock of 0 here, which only guides the importance draws of unseen households:
    `drawn_week_effects` gives the values with which trips are scored.
    """
    effects = []
    if season:
        terms = season_of(data)
        weights = priors.sample("season", {"season_term": list(terms), "category": data.catalogue.categories})
        effects.append(jnp.matmul(terms.to_numpy(), weights))
    if week_shocks:
        places = find_labels(data.calendar.labels, data.fitted.calendar.labels)
        effects.append(jnp.where(places[:, None] >= 0, _sampled_week_shocks(data.fitted, priors)[places], 0.0))
    return {"week_effect": sum(effects, jnp.zeros(()))} if effects else {}


def drawn_week_effects(posterior: xr.Dataset, calendar: Calendar, fitted: Data, seed: int) -> np.ndarray | None:
    """(draw, week, category) for these weeks. A fitted week keeps its shock, and a new week's is drawn."""

    def pooled(site: str) -> np.ndarray:
        values = posterior[site].transpose(*SAMPLE, ...).values
        return values.reshape(-1, *values.shape[2:])

    effects = []
    if "season" in posterior:
        terms = season_terms(calendar.weeks, fitted.calendar.weeks, fitted.time.dtype.kind == "M")
        effects.append(terms.to_numpy() @ pooled("season"))
    if "week_shock" in posterior:
        places = find_labels(calendar.labels, posterior["week"].values)
        shocks = pooled("week_shock")[:, places]
        scale = pooled("week_shock_scale")
        for week in np.flatnonzero(places < 0):
            shocks[:, week] = scale * generator_for(seed, f"week {calendar.labels[week]}").normal(size=scale.shape)
        effects.append(shocks)
    return np.sum(effects, axis=0) if effects else None
