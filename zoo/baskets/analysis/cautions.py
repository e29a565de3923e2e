"""What must be said beside an answer: what it assumes, and whether the fit and the data support it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from zoo.baskets.analysis.market import Market, groups
from zoo.baskets.checking.fitted import Shoppers
from zoo.baskets.data.reading import Data
from zoo.errors import FitWarning, listing
from zoo.instruments.control_function import ASSUMED
from zoo.instruments.equations import WEAK_BELOW, weakness
from zoo.workflow.diagnose import NOT_CONVERGED

_LARGEST_ERROR = 0.5  # of an elasticity: with more, a 90% interval of -1 nearly reaches zero


def elasticity_errors(data: Data, by: str) -> np.ndarray:
    """The standard error that each product's or category's own price changes would give its elasticity.

    It is that of a Poisson regression of purchases on the log price with an effect for each household, so it does not
    depend on the model or its priors. It is infinite for a price that never changes. With sampling weights it is
    the sandwich estimate.
    """
    goods = data.catalogue
    by_product = by == "product"
    offered = np.isfinite(data.price)
    changes = goods.price_changes(data.price)[0 if by_product else 1]
    present, bought = (offered, data.quantity > 0) if by_product else (offered @ goods.membership > 0, data.volume > 0)
    variances = pd.DataFrame(np.where(present, changes, np.nan)).groupby(data.household).var(ddof=0).fillna(0)
    by_household = variances.to_numpy() * np.add.reduceat(bought, data.starts[:-1], dtype=int)
    weights = data.trip_weights[data.starts[:-1]]
    information = weights @ by_household
    score_sd = np.sqrt(weights**2 @ by_household)
    return np.divide(score_sd, information, out=np.full(len(information), np.inf), where=information > 1e-12)


def _about_prices(market: Market, by: str) -> tuple[list, list[str]]:
    """The labels whose price the data says little about, and the warnings."""
    labels = np.array(groups(market.shoppers, by)[0], dtype=object)
    errors = elasticity_errors(market.shoppers.data, by)
    source = "the prior and other products' prices" if market.shoppers.variant.price_response else "the model's form"
    constant = np.isinf(errors)
    weak = np.isfinite(errors) & (errors > _LARGEST_ERROR)
    said = []
    if constant.any():
        said.append(f"The price of {listing(labels[constant], 6)} never changes, so its effect comes from {source}.")
    if weak.any():
        said.append(
            f"The data says little about the price of {listing(labels[weak], 6)}, which varies so little that it alone "
            f"gives an elasticity a standard error of {errors[weak].min():.2g}{' or more' * (int(weak.sum()) > 1)}. "
            f"Its effect rests largely on {source}."
        )
    if (data := market.shoppers.data).instruments is not None:
        weak |= (data.price_equations.partial_f < WEAK_BELOW) @ groups(market.shoppers, by)[1] > 0
        said += weakness(data.price_equations)
    return list(labels[constant | weak]), said


def assumptions(shoppers: Shoppers) -> str:
    said = "Prices and promotions are unrelated to demand shocks, and do not change who comes to the store or when."
    if shoppers.data.instruments is not None:
        said = f"{ASSUMED} Promotions are unrelated to demand shocks. Neither they nor prices change who shops or when."
    if shoppers.variant.season:
        said += " A smooth season in demand is allowed for."
    if shoppers.variant.trip_effects:
        said += " Each trip keeps its covariates, such as the size of the rest of its basket."
    if shoppers.data.weights is not None:
        said += " The sampling weights make these households stand for the population."
    if not shoppers.variant.price_response:
        said += " The response to price is assumed by this model, and not estimated."
    return said


def with_cautions(result: xr.Dataset, market: Market, repriced_by: str | None = None) -> xr.Dataset:
    """Warn, and record the same in the attributes. `repriced_by` is the level at which prices were changed, if any."""
    result = market.shoppers.answer(result)
    uninformed, said = _about_prices(market, repriced_by) if repriced_by else ([], [])
    for sentence in said:
        warnings.warn(sentence, FitWarning, stacklevel=3)
    said = said if result.attrs["converged"] else [NOT_CONVERGED, *said]
    attrs = {"assumes": assumptions(market.shoppers), "warnings": " ".join(said)}
    return result.assign_attrs(attrs | {"uninformed_prices": listing(uninformed, 4) if uninformed else ""})
