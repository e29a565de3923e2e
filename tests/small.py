"""A small simulated problem for each paper's model: its data and options."""

from pathlib import Path

import arviz_stats as azs
import pandas as pd

from zoo import adoption, audience, baskets, coviewing, partners
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE
from zoo.workflow.quantities import parameters

REFERENCES = Path(__file__).parent / "references"
PAPER = {"specification": "paper"}
MARKUP = '<img src=x onerror="document.title=1"></td><script>document.title=1</script> $a$ &amp;'


def _adoption():
    return adoption.read(adoption.simulate(households=400).table, utility="common + own"), PAPER.copy()


def _audience(viewers=150):
    made = audience.simulate(viewers=viewers, days=3, channels=2, axes=1)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")
    return data, PAPER | {"axes": 1}


def _baskets():
    made = baskets.simulate(households=20, trips=8, categories=2, brands=1)
    return baskets.read(made.trips, made.products, starting_stock=0.5), PAPER | {"order": ["x", "y"]}


def _coviewing():
    made = coviewing.simulate(households=40, occasions=300, members=["ann", "bo"], genres=["news", MARKUP])
    return coviewing.read(made.viewing, ["ann", "bo"]), PAPER.copy()


def _partners(pairs=25):
    return partners.read(partners.simulate(groups={2: pairs, 3: 5}, days=60).table), PAPER | {"negative_price": True}


MADE = {each.__name__[1:]: each for each in (_adoption, _audience, _baskets, _coviewing, _partners)}


def moments(fit):
    """Each population parameter's mean and SD, with their Monte Carlo errors."""
    draws = flattened(parameters(fit))
    draws = draws[..., (draws.std(SAMPLE) > 1e-12).values]
    columns = {"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE)}
    # mcse(method="sd") takes the ESS of the draws, not of their squares: github.com/arviz-devs/arviz-stats/issues/428
    variance_error = azs.mcse((draws - columns["mean"]) ** 2)
    columns |= {"mean_error": azs.mcse(draws), "sd_error": variance_error / (2 * columns["sd"])}
    return pd.DataFrame({name: each.to_pandas() for name, each in columns.items()})
