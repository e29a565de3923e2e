"""The default baskets model on real receipts: python -m benchmarks.real_data.receipts CHECK

baskets.py has the paper's model and its rivals. The data is that of `baskets.example`, with all 155 households. Here it
goes through `read` with no option, so each product has its own baseline and its own effect of a feature.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import zoo
from benchmarks import fits
from benchmarks.opponents import category_regression
from benchmarks.results import Row, Tables, run
from zoo import baskets
from zoo.baskets.data import Data
from zoo.baskets.households import Households
from zoo.results.contents import data_of

_COLUMNS = {"missing_size": "price", "coupon": "coupon", "store": "store", "week": "week"}
_SEEDS, _HELD_OUT, _CHANGED = (1, 2, 3), 0.2, 0.01
_SHORT = {"chains": 2, "draws": 200, "seed": 1}
_APPROXIMATE = {"method": "normal_approximation", "chains": 2, "draws": 200, "seed": 1}


def _milk_and_cereal() -> Data:
    receipts, items, promotions = baskets.example_receipts()
    tables = baskets.from_receipts(receipts, items, ["milk", "cereal"], promotions, least_purchases=13, **_COLUMNS)
    return baskets.read(*tables)


def converges() -> Tables:
    """Three seeds with no option set. It saves the fits for `answers`."""
    data, rows = _milk_and_cereal(), []
    for seed in _SEEDS:
        fits.save(fit := fits.fitted(f"seed {seed}", baskets.model, data, seed=seed), f"receipts {seed}")
        found = fits.diagnostics(fit)
        rows.append(
            {
                "Seed": seed,
                "Seconds": found["seconds"],
                "Largest R-hat": f"{found['r_hat']:.3f}",
                "Smallest ESS": found["ess"],
                "Divergences": found["divergences"],
                "Converged": found["ok"],
            }
        )
    yield "extended_convergence", rows


def answers() -> Tables:
    """The effects of 10% off, and the predictive checks, from the first fit that `converges` saved."""
    fit, names = fits.load(f"receipts {_SEEDS[0]}"), ["milk", "cereal"]
    one, eight = (baskets.elasticities(fit, by="category", horizon=each)["percent_change"] for each in (1, 8))
    rows = [
        {"Repriced": cut, "Bought": bought}
        | {
            name: fits.interval(each.sel(repriced=cut, bought=bought))
            for name, each in {"That trip": one, "Over eight trips": eight}.items()
        }
        for cut in names
        for bought in names
    ]
    brands = baskets.elasticities(fit)["percent_change"]
    for cut, bought in [("milk 69 medium", "milk 69 large"), ("cereal 69 small", "cereal 794 small")]:
        for each in (cut, bought):
            rows.append(
                {"Repriced": cut, "Bought": each, "That trip": fits.interval(brands.sel(repriced=cut, bought=each))}
            )
    yield "extended_elasticities", rows
    checks = zoo.check(fit)
    yield (
        "extended_checks",
        [
            {
                "Statistic": name,
                "Observed": row["observed"],
                "Replicated, 90% interval": f"{row['5%']:.3g} to {row['95%']:.3g}",
                "Flagged": name in checks.flagged,
            }
            for name, row in checks.table.iterrows()
        ],
    )


def _price_changed(data: Data, later: Data) -> np.ndarray:
    """(trip, category): whether the category's average price differs by over 1% from the week before."""
    weeks, week = np.unique(np.floor(data.weeks), return_inverse=True)
    index = np.stack([np.bincount(week, each) for each in data.catalogue.price_changes(data.price)[1].T], axis=1)
    changed = np.abs(np.diff(index / np.bincount(week)[:, None], axis=0, prepend=np.nan)) > _CHANGED
    return changed[np.searchsorted(weeks, np.floor(later.weeks))]


def _one_step_ahead(fit: xr.DataTree, later: Data, repeats: int = 5) -> tuple[np.ndarray, np.ndarray]:
    """The chance of buying each category and its expected volume, by simulation given the real earlier purchases."""
    homes, rng = Households(fit, data_of(fit, later)), np.random.default_rng(0)
    (bought, volume), budgets = np.zeros((2, *later.volume.shape)), homes.budgets(None)
    for trips, who, log_stock, _ in homes.walk():
        met = homes.price, homes.data.promotion, homes.data.covariates.values
        met, tastes = [np.tile(np.moveaxis(each[trips], 0, -1), homes.draws) for each in met], homes.tastes_of(who)
        for _ in range(repeats):
            basket = homes.shop.buy(tastes, homes.shop.visit(rng, log_stock, *met, budgets[who % homes.count]))
            each = homes.per_draw(homes.shop.volume(basket.packs))
            bought[trips] += (each > 0).sum(axis=0)
            volume[trips] += each.mean(axis=0) / repeats
    return (bought + 0.5) / (repeats * homes.draws + 1), volume


def _behind(scores: np.ndarray, ours: np.ndarray, later: Data) -> str:
    """The total of a score for each trip, and how far it is behind ours, with an SE clustered by household."""
    gaps = np.bincount(later.household, ours - scores)
    return f"{scores.sum():,.0f}" + f", behind by {gaps.sum():,.0f} ({gaps.std() * np.sqrt(len(gaps)):,.0f})" * bool(
        gaps.any()
    )


def held_out() -> Tables:
    """Each household's last fifth, in the weeks in which a price changed, by two chains of 200 draws."""
    earlier, later = baskets.hold_out(data := _milk_and_cereal(), _HELD_OUT)
    changed, bought = _price_changed(data, later), later.volume > 0
    print(f"{changed.sum(axis=0)} of {len(changed)} held-out trips are in weeks in which the price changed.")
    models: dict[str, dict] = {"extended": {}, "extended, linear decay": {"decay": "linear"}}
    models["the paper's"] = {"specification": "paper"}

    def scored(chance: np.ndarray, volume: np.ndarray) -> dict[str, np.ndarray]:
        incidence, errors = np.log(np.where(bought, chance, 1 - chance)), (volume - later.volume) ** 2
        return {
            f"{name}: {kind}": (changed * score)[:, at]
            for kind, score in {"log score of buying": incidence, "minus squared error of volume": -errors}.items()
            for at, name in enumerate(data.catalogue.categories)
        }

    scores, r_hats = {}, {}
    for name, options in models.items():
        fit = fits.fitted(name, baskets.model, earlier, **_SHORT, **options)
        fits.save(fit, f"receipts held out, {name}")
        (each,) = zoo.log_likelihood(fit, later)["log_likelihood"].data_vars.values()
        elpd = np.logaddexp.reduce(each.values.reshape(-1, len(changed))) - np.log(each[..., 0].size)
        scores[name] = {"elpd of the basket": elpd * changed.any(axis=1)} | scored(*_one_step_ahead(fit, later))
        r_hats[name] = f"{zoo.diagnose(fit).r_hat:.2f}"
    scores["a regression for each category"] = scored(*category_regression.predictions(data, earlier))
    yield (
        "extended_held_out",
        [
            {"Model": name, "R-hat": r_hats.get(name)}
            | {kind: _behind(each, scores["extended"][kind], later) for kind, each in own.items()}
            for name, own in scores.items()
        ],
    )


def _placebo_rows(label: str, category: str, unrelated: list[str], related: list[str], **settings: Any) -> list[Row]:
    receipts, items, _ = baskets.example_receipts()
    found = baskets.placebo(receipts, items, category, unrelated, related, least_purchases=8, **_COLUMNS, **settings)
    print(found, flush=True)
    return [
        {
            "Fit": label,
            "10% off": category.lower(),
            "Bought": bought.lower(),
            "% more volume": fits.interval(found.percent_change.sel(bought=bought)),
            "Converged": row["converged"],
        }
        for bought, row in found.table.iterrows()
    ]


def placebos() -> Tables:
    """Milk against pasta sauce and bath tissue, and pasta with its sauce, on 60 households at default settings."""
    fitting, label = {"seed": 1, "progress": False}, "60 households"  # the last pair is a positive control
    rows = _placebo_rows(label, "milk", ["PASTA SAUCE", "BATH TISSUES"], [], households=60, fitting=fitting)
    yield (
        "extended_placebos",
        rows + _placebo_rows(label, "DRY NOODLES/PASTA", ["PASTA SAUCE"], [], households=60, fitting=fitting),
    )


def more_placebos() -> Tables:
    """Further pairs, on up to 150 households by the normal approximation, and one by the paper's model."""
    fitting, label = _APPROXIMATE | {"progress": False}, "150 households, approximate"
    rows = _placebo_rows(label, "milk", ["PASTA SAUCE", "CAT FOOD"], [], fitting=fitting)
    rows += _placebo_rows(label, "SOFT DRINKS", ["BATH TISSUES", "EGGS"], [], fitting=fitting)
    papers = fitting | {"specification": "paper"}
    yield (
        "extended_placebos",
        rows + _placebo_rows("the same, the paper's model", "milk", ["PASTA SAUCE"], [], fitting=papers),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # every table has the verdicts
    run(converges, answers, held_out, placebos, more_placebos)
