"""`logit.model` under the priors of bayesm's rhierMnlRwMixture."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

import zoo
from zoo import logit
from zoo.logit.data.checked import Data

_TRAITS = ["log_income", "family_size"]
_WIDE = 100.0  # the SD of a prior that the factor below takes out again
_COVARIANCE = {"distribution": "InverseWishart", "concentration": 3, "add_dimension": True, "scale_matrix": 1}


def read(table: pd.DataFrame) -> Data:
    """From the table that bayesm.R writes. Camera's last alternative is to buy none, and has zeros."""
    terms = table.columns[4:].difference(_TRAITS, sort=False)
    demographics = " + ".join(table.columns.intersection(_TRAITS)) or None
    return logit.read(table, " + ".join(terms), demographics=demographics)


def model(data: Data, components: int = 1, precision: float = 0.01) -> None:
    """`precision` is that of a component's mean, over that of its households: bayesm's Amu."""
    means = "taste_segment" if components > 1 else "taste_mean"
    priors = {means: dist.Normal(0, _WIDE), "covariance": _COVARIANCE}
    priors |= {} if data.homes.demographics is None else {"taste_slope": dist.Normal(0, 10)}
    with numpyro.handlers.trace() as sites:
        signs = dict.fromkeys(data.terms, "any")
        logit.model(data, priors, signs=signs, population=zoo.Mixture(components, own_covariance=True))

    # bayesm's prior on a component's mean is conjugate, so it depends on that component's covariance.
    size = len(data.terms)
    centres, scales = (sites[name]["value"].reshape(-1, size) for name in (means, "taste_scale"))
    for at, correlation in enumerate(sites["correlation"]["value"].reshape(-1, size, size)):
        root = scales[at][:, None] * jnp.linalg.cholesky(correlation) / np.sqrt(precision)
        conjugate = dist.MultivariateNormal(scale_tril=root).log_prob(centres[at])
        numpyro.factor(f"_conjugate_{at}", conjugate - dist.Normal(0, _WIDE).log_prob(centres[at]).sum())


def moments(fit: xr.DataTree) -> np.ndarray:
    """(chain, draw, quantity): the population's means and SDs, and any slopes, in the order of bayesm.R."""
    posterior = fit["posterior"]
    variance = posterior["taste_scale"] ** 2
    if "segment" in variance.dims:
        variance = variance + (posterior["taste_segment"] - posterior["taste_mean"]) ** 2
        variance = (posterior["segment_share"] * variance).sum("segment")
    slopes = [posterior["taste_slope"].values.reshape(*variance.shape[:2], -1)] if "taste_slope" in posterior else []
    return np.dstack([posterior["taste_mean"], np.sqrt(variance), *slopes])
