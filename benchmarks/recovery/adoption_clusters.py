"""Adoption in simulated surveys of clusters, under specification="paper".

python -m benchmarks.recovery.adoption_clusters clusters [--samples N]

So that there can be many samples, each posterior is the normal at its mode, on the unconstrained scale. The search
starts from zero. The rescaling for clusters is the one that `zoo.fit` applies.
"""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.results import Tables, run
from zoo import adoption
from zoo.backend.precision import in_64_bits
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, as_sampled
from zoo.sampling.chains import Sample
from zoo.sampling.problem import Problem
from zoo.sampling.sandwich import as_rescaled_fit
from zoo.sampling.starts import covariance_factor, descend

_DRAWS = 1000
_UTILITY = (-0.5, 0.7, 1.0)
_CLUSTERS = 60
_LISTED = 60
_INTERVIEWED = 20


@in_64_bits
def at_the_mode(data: adoption.data.checked.Data, seed: int) -> xr.DataTree:
    target = (problem := Problem.of(adoption.model, data, None, {"specification": "paper"})).target
    mode = descend(target.energy, np.zeros(target.size)).x
    positions = (
        mode + np.random.default_rng(seed).normal(size=(_DRAWS, target.size)) @ covariance_factor(target, mode).T
    )
    sites = {name: each[None] for name, each in target.sites.at_each(positions).items()}
    latent = {name: positions[None, :, part] for name, part in target.slices.items()}
    return as_rescaled_fit(problem, target, Sample(sites, {}, latent if problem.survey else {}))


def scored(fit: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    draws = flattened(fit["posterior"].to_dataset())
    true = flattened(truth.expand_dims(SAMPLE))[0, 0].to_pandas()
    low, middle, high = (each.to_pandas()[true.index] for each in draws.quantile([0.05, 0.5, 0.95], SAMPLE))
    found = {
        "truth": true,
        "error": middle - true,
        "sd": draws.std(SAMPLE).to_pandas(),
        "covered": true.between(low, high),
    }
    return pd.DataFrame(found).rename_axis("parameter").reset_index()


def survey(seed: int) -> tuple[pd.DataFrame, xr.Dataset]:
    """In each cluster, couples are drawn with replacement and with chances in proportion to 1 + their adopters."""
    design = {"utility": _UTILITY, "effect": (0.5, 0.3), "correlation": 0.3, "cluster_share": 0.2}
    table, truth = adoption.simulate(seed, households=_CLUSTERS * _LISTED, clusters=_CLUSTERS, **design)
    rng = np.random.default_rng([seed, 1])
    chances = 1.0 + table["adopters"].to_numpy()[::2].reshape(_CLUSTERS, _LISTED)
    chances /= chances.sum(axis=1, keepdims=True)
    chosen = np.concatenate([_LISTED * at + rng.choice(_LISTED, _INTERVIEWED, p=p) for at, p in enumerate(chances)])
    homes = {"household": np.arange(len(chosen)), "weight": 1 / chances.ravel()[chosen]}
    people = table.iloc[(2 * chosen[:, None] + [0, 1]).ravel()]
    return people.assign(**{name: np.repeat(values, 2) for name, values in homes.items()}), truth


def clusters(samples: int = 80) -> Tables:
    """Coverage in a weighted survey of 20 couples in each of 60 clusters, with and without the rescaling."""
    keywords = {"utility": "common + own", "effect": "closeness", "adopted": "adopted", "weight": "weight"}
    scores: dict[str, list] = {"as sampled": [], "rescaled": []}
    for seed in range(samples):
        table, truth = survey(seed)
        fit = at_the_mode(adoption.read(table, cluster="cluster", **keywords), seed)
        scores["as sampled"].append(scored(as_sampled(fit), truth))
        scores["rescaled"].append(scored(fit, truth))
    found = {name: pd.concat(each).groupby("parameter") for name, each in scores.items()}
    columns = {"SD of the estimates": found["rescaled"]["error"].std().map("{:.3f}".format)}
    columns |= {f"Posterior SD, {name}": each["sd"].mean().map("{:.3f}".format) for name, each in found.items()}
    columns |= {f"Covered at 90%, {name}": each["covered"].mean().map("{:.0%}".format) for name, each in found.items()}
    yield "adoption_clusters", pd.DataFrame(columns).rename_axis("Parameter").reset_index().to_dict("records")


if __name__ == "__main__":
    run(clusters)
