"""The model of bayesm's rhierMnlRwMixture, with its priors, written with the public contract."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

import zoo

TRAITS = ["log_income", "family_size"]
_WIDE = 100.0  # the SD of a prior that the factor below takes out again
_SLOTS = 4  # purchases that share one look-up of their household
PRIORS = {
    "taste_slope": dist.Normal(0, 10),
    "covariance": {"distribution": "InverseWishart", "concentration": 3, "add_dimension": True, "scale_matrix": 1},
    "segment_share": {"distribution": "Dirichlet", "concentration": 5},
}


def brands_of(data: pd.DataFrame) -> list[str]:
    return [column for column in data if column.startswith("P")]


def model(data: pd.DataFrame, priors: dict | None = None, components: int = 1, precision: float = 0.01) -> None:
    """`precision` is that of a component's mean, over that of its households: bayesm's Amu."""
    home, labels = pd.factorize(data["household"])
    brands = brands_of(data)
    traits = zoo.Demographics(data.groupby(home)[TRAITS].first().to_numpy(), TRAITS)
    block = zoo.Block({"term": [*brands[1:], "log price"]}, demographics=traits)
    means = "taste_segment" if components > 1 else "taste_mean"
    prior = zoo.Priors(PRIORS | {means: dist.Normal(0, _WIDE)}, priors)
    family = zoo.Mixture(components, own_covariance=True)
    population = zoo.population({"taste": block}, prior, correlated=True, family=family)

    # bayesm's prior on a component's mean is conjugate, so it depends on that component's covariance.
    relative = population.components.root if components > 1 else population.correlation_factor[None]
    roots = population.sites["taste_scale"][:, None] * relative / np.sqrt(precision)
    for at, (mean, root) in enumerate(zip(jnp.atleast_2d(population.sites[means]), roots, strict=True)):
        conjugate = dist.MultivariateNormal(scale_tril=root).log_prob(mean)
        numpyro.factor(f"_conjugate_{at}", conjugate - dist.Normal(0, _WIDE).log_prob(mean).sum())

    # Each is against the first brand, and the log-likelihood's linear part is summed once for each household.
    price = data[brands[1:]].to_numpy() - data[brands[:1]].to_numpy()
    chosen = np.eye(len(brands))[data["choice"] - 1, 1:]
    totals = pd.DataFrame(np.c_[chosen, (chosen * price).sum(axis=1)]).groupby(home).sum().to_numpy()
    order = data.groupby(home).cumcount().to_numpy()
    runs, run = np.unique(np.c_[home, order // _SLOTS], axis=0, return_inverse=True)
    prices = np.zeros((len(brands) - 1, _SLOTS, len(runs)))
    is_real = np.zeros((_SLOTS, len(runs)))
    prices[:, order % _SLOTS, run] = price.T
    is_real[order % _SLOTS, run] = 1
    with zoo.households(labels, population) as own:
        taste = own["taste"][runs[:, 0]].T
        odds = 1 + is_real * sum(jnp.exp(each + taste[-1] * at) for each, at in zip(taste, prices, strict=False))
        numpyro.factor("purchases", jnp.vdot(own["taste"], totals) - jnp.log(odds).sum())


def moments(fit: xr.DataTree) -> np.ndarray:
    """(chain, draw, quantity): the population's means and SDs, and the slopes, in the order of margarine.R."""
    posterior = fit["posterior"]
    variance = posterior["taste_scale"] ** 2
    if "segment" in variance.dims:
        variance = variance + (posterior["taste_segment"] - posterior["taste_mean"]) ** 2
        variance = (posterior["segment_share"] * variance).sum("segment")
    slopes = posterior["taste_slope"].values
    return np.dstack([posterior["taste_mean"], np.sqrt(variance), slopes.reshape(*slopes.shape[:2], -1)])
