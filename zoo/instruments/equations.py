"""The regressions of prices on covariates and instruments, checked before anything is fitted."""

import warnings
from collections.abc import Iterable
from typing import Any, ClassVar, NoReturn

import numpy as np

from zoo.errors import FitWarning, InputError, listing
from zoo.instruments.averages import Averages, Columns, by_name, market_labels
from zoo.instruments.strength import likeliest_ordering, robust_f
from zoo.tables import find_labels

WEAK_BELOW = 10  # the usual rule of thumb for the partial F statistic
_SPARE_MARKETS = 3  # beyond an equation's coefficients


def _left_over(values: np.ndarray, columns: list[np.ndarray]) -> float:
    """The residual sum of squares of a regression on a constant and these columns, none of which is constant."""
    design = np.column_stack([np.ones(len(values)), *((column - column.mean()) / column.std() for column in columns)])
    centred = values - values.mean()
    return float(np.sum((centred - design @ np.linalg.lstsq(design, centred)[0]) ** 2))


def _is_constant(values: np.ndarray) -> bool:
    return bool(values.std() <= 1e-12 * np.abs(values).max())


def _is_spanned(values: np.ndarray, columns: list[np.ndarray]) -> bool:
    return _is_constant(values) or _left_over(values, columns) < 1e-12 * len(values) * values.var()


def _independent(columns: list[np.ndarray], given: list[np.ndarray]) -> list[np.ndarray]:
    """The columns that add something to the `given` ones and to those before them."""
    kept: list[np.ndarray] = []
    for values in columns:
        if not _is_spanned(values, [*given, *kept]):
            kept.append(values)
    return kept


def _matrix(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.reshape(columns, (len(columns), rows)).T


class PriceEquations:
    """How each price depends on covariates and instruments, for `zoo.control_function`. Print it to see their strength.

    An equation has one observation for each market, however many rows the market has. Prices and covariates are
    averaged over those rows. A covariate whose averages add nothing to the others', such as the weekend's share of a
    week, is left out of the equation. An instrument is refused if it differs within a market, is constant, is
    collinear with the covariates or other instruments, or reproduces the price. So are fewer instruments than there
    are prices in one utility. Weak ones give a `zoo.FitWarning`.

    Parameters
    ----------
    prices
        A DataFrame, a Series, or a dict from each price's name to its value in each row, in the form that utility uses,
        such as its logarithm. NaN marks a row in which the product is not on sale.
    instruments
        The same for what moves prices and is unrelated to demand, such as costs. A DataFrame or an array (row, price)
        in a dict gives each price its own values. Whatever has an index or columns is matched to the prices by them.
    covariates
        The same for the other terms of utility.
    markets
        Each row's label of its market: the rows that share a decision on prices and a shock to demand, such as one
        store's week. Use labels that sort in order of time, such as dates, `"week 12"` or `"store 3, week 12"`.
        A DataFrame gives them in several columns.
    source
        What errors call the data.
    warn
        Whether to warn of weak instruments.
    together
        Whether the prices enter one utility, so that the instruments must move each apart from the others. Give False
        if each is the only price in its own product's utility.

    Attributes
    ----------
    default_priors
        Priors for the sites of `zoo.control_function`. Add them to the defaults of a model of your own.
    names
        The prices' names.
    markets
        The markets' labels, in order.
    previous
        For each market, the position of the one before it in time, or -1.
    instruments
        The instruments' names.
    terms
        The names of the covariates that the equations use, and then of the instruments.
    partial_f
        For each price, the F statistic of the instruments given the covariates. It is the smallest of the usual one,
        one that allows for markets that persist or move together, and with `together` one given the other prices.

    Examples
    --------
    >>> equations = zoo.PriceEquations(table[["price"]], table[["cost"]], table[["display"]], markets=table["week"])
    """

    default_priors: ClassVar[dict[str, dict[str, Any]]] = {
        "price_mean": {"distribution": "Normal", "loc": 0.0, "scale": 1.0, "standardised": True},
        "price_slope": {"distribution": "Normal", "loc": 0.0, "scale": 2.0, "standardised": True},
        "price_residual_scale": {"distribution": "HalfNormal", "scale": 1.0, "standardised": True},
        "control_coefficient": {"distribution": "Normal", "loc": 0.0, "scale": 1.0, "standardised": True},
        "market_shock_scale": {"distribution": "HalfNormal", "scale": 0.5},
        "price_persistence": {"distribution": "Beta", "concentration1": 1.0, "concentration0": 1.5},
        "market_persistence": {"distribution": "Beta", "concentration1": 1.0, "concentration0": 1.5},
    }

    def __init__(
        self,
        prices: Columns,
        instruments: Columns,
        covariates: Columns | None = None,
        *,
        markets: Any,
        source: str = "the data",
        warn: bool = True,
        together: bool = True,
    ) -> None:
        self._source = source
        prices = by_name(prices, "price")
        instruments = by_name(instruments, "instrument")
        covariates = {} if covariates is None else by_name(covariates, "covariate")
        self.names = tuple(map(str, prices))
        self.instruments = tuple(map(str, instruments))
        if not self.names or not self.instruments:
            raise InputError(f"{source}: a price equation needs a price and an instrument. Give at least one of each.")
        for name in self.instruments:
            if name in self.names:
                self._refuse(name, "a price cannot be its own instrument.")
            if name in map(str, covariates):
                self._refuse(name, "it is a covariate of utility, which an instrument must not be.")
        self.averages = Averages.of(markets, prices, {**covariates, **instruments}, source)
        self.markets = self.averages.labels
        self.on_sale = ~np.isnan(self.averages.prices)
        for name in self.instruments:
            if name in self.averages.varying:
                problem = f"this instrument differs within the market {self.averages.varying[name][0]}."
                remedy = "Give it one value in each market, or name smaller markets."
                raise InputError(f"{source}, column {name!r}: {problem} {remedy}")
        used, partial_f, residual_sd = zip(*map(self._least_squares, range(len(self.names))), strict=True)
        self.terms = tuple(name for name in self.averages.terms if any(name in price_terms for price_terms in used))
        self.partial_f = np.array(partial_f)
        self.residual_sd = np.array(residual_sd)
        if together and len(self.names) > 1:
            self.partial_f = np.minimum(self.partial_f, self._conditional_f())
        self._is_used = np.array([[name in price_terms for name in self.terms] for price_terms in used])
        self._centres = np.nanmean(self._stacked(self.averages), axis=0)
        self.previous = likeliest_ordering(self.markets, self.design(self.averages)).previous
        for sentence in weakness(self) if warn else ():
            warnings.warn(f"{source}: {sentence}", FitWarning, stacklevel=2)

    def _refuse(self, instrument: str, problem: str) -> NoReturn:
        remedy = "Use something that moves the price and is unrelated to demand, such as a cost."
        raise InputError(f"{self._source}, instrument {instrument!r}: {problem} {remedy}")

    def _least_squares(self, at: int) -> tuple[list[str], float, float]:
        """One price's usable terms, the partial F of its instruments, and the SD of its residuals."""
        label = self.names[at]
        on_sale = self.on_sale[:, at]
        price = self.averages.prices[on_sale, at]
        used = dict[str, np.ndarray]()
        for name, by_price in self.averages.terms.items():
            if len(price) < len(used) + 2 + _SPARE_MARKETS:
                problem = f"{len(price)} markets are too few for an equation with {listing(self.averages.terms)}."
                raise InputError(f"{self._source}, price {label!r}: {problem} Add markets, or use fewer terms.")
            values = by_price[on_sale, at]
            if not _is_spanned(values, [*used.values()]):
                used[name] = values
            elif name in self.instruments and _is_constant(values):
                self._refuse(name, f"it is {values[0]:g} in every market, so it cannot move {label!r}.")
            elif name in self.instruments:
                self._refuse(name, f"across markets it is collinear with {listing(used)}, so it adds nothing.")
        covariates = [values for name, values in used.items() if name not in self.instruments]
        if _is_spanned(price, covariates):
            problem = "given the covariates, its average is the same in every market, so no instrument can move it."
            raise InputError(f"{self._source}, price {label!r}: {problem} Name other markets, or use no instruments.")
        if _is_spanned(price, [*used.values()]):
            self._refuse(" + ".join(self.instruments), f"it reproduces {label!r} exactly, so it is the price itself.")
        without = _left_over(price, covariates)
        left = _left_over(price, [*used.values()])
        variance = left / (len(price) - len(used) - 1)
        usual_f = (without - left) / len(self.instruments) / variance
        instruments = np.column_stack([used[name] for name in self.instruments])
        robust = robust_f(price[:, None], instruments, _matrix(covariates, len(price)), self.markets[on_sale])
        return list(used), min(usual_f, robust), np.sqrt(variance)

    def _conditional_f(self) -> list[float]:
        """Each price's strength given the others, in the markets that have them all."""
        complete = self.on_sale.all(axis=1)
        prices = self.averages.prices[complete]
        where = f"{self._source}, prices {listing(self.names)}"
        otherwise = "If each price enters only its own product's utility, give together=False."
        too_few = f"{where}: {len(prices)} markets have them all, too few to tell them apart. Add markets. {otherwise}"
        if len(prices) <= len(self.names) + _SPARE_MARKETS:
            raise InputError(too_few)

        def columns(names: Iterable[str]) -> list[np.ndarray]:
            return [values for name in names for values in self.averages.terms[name][complete].T]

        covariates = _independent(columns(name for name in self.terms if name not in self.instruments), [])
        instruments = _independent(columns(self.instruments), covariates)
        if len(prices) <= len(covariates) + len(instruments) + _SPARE_MARKETS:
            raise InputError(too_few)
        if len(instruments) < len(self.names):
            problem = f"{len(self.names)} prices need as many different instruments, and there are {len(instruments)}."
            raise InputError(f"{where}: {problem} Add one that moves them differently. {otherwise}")
        if len(_independent(list(prices.T), covariates)) < len(self.names):
            problem = "they move in step, so no instrument can tell them apart."
            raise InputError(f"{where}: {problem} Leave one of them out. {otherwise}")
        terms = np.column_stack(instruments), _matrix(covariates, len(prices))
        return [robust_f(np.roll(prices, -at, axis=1), *terms, self.markets[complete]) for at in range(len(self.names))]

    def _stacked(self, averages: Averages) -> np.ndarray:
        return np.stack([averages.terms[name] for name in self.terms], axis=-1)

    def design(self, averages: Averages) -> np.ndarray:
        """Centre the terms of some markets at their means in these.

        Parameters
        ----------
        averages
            The markets.

        Returns
        -------
        np.ndarray
            An array (market, price, term), with 0 for a term that a price's equation leaves out, or if it has no price.
        """
        is_used = self._is_used & ~np.isnan(averages.prices)[..., None]
        return np.where(is_used, self._stacked(averages) - self._centres, 0.0)

    def positions(self, markets: Any) -> np.ndarray:
        """Find rows' markets in the result of `zoo.control_function`.

        Parameters
        ----------
        markets
            Each row's label of its market. One that the equations lack is refused.

        Returns
        -------
        np.ndarray
            Each row's position in `markets`.
        """
        labels, codes = np.unique(market_labels(markets, self._source), return_inverse=True)
        if ((places := find_labels(labels, self.markets)) < 0).any():
            problem = f"The price equations have no market {listing(labels[places < 0], 5)}, so its shock is unknown."
            raise InputError(f"{problem} Use rows of the fitted markets.")
        return places[codes]

    def remarks(self) -> list[str]:
        """Say how strong the instruments are. Give it as `zoo.ModelSpec(remarks=lambda fit: equations.remarks())`.

        Returns
        -------
        list of str
            Sentences for `zoo.diagnose` and the report.
        """
        low = self.partial_f.min()
        high = self.partial_f.max()
        strength = f"{low:,.1f}" if len(self.names) == 1 else f"{low:,.1f} to {high:,.1f}"
        said = [
            f"The instruments for {listing(self.names, 5)} are {listing(self.instruments)}. Over "
            f"{len(self.markets):,} markets their partial F is {strength}."
        ]
        if differing := [name for name in self.names if name in self.averages.varying]:
            said.append(
                f"Within a market there are differences in {listing(differing, 5)}. They are taken to be unrelated to "
                "demand, and only the market's average is instrumented."
            )
        return [*said, *weakness(self)]

    def __repr__(self) -> str:
        return "\n".join(self.remarks())


def weakness(equations: PriceEquations) -> list[str]:
    """The warning, if any instruments are weak."""
    strengths = zip(equations.names, equations.partial_f, strict=True)
    if not (weak := [f"{n} ({f:.1f})" for n, f in strengths if f < WEAK_BELOW]):
        return []
    return [
        f"The instruments are WEAK, with a partial F below {WEAK_BELOW} for {', '.join(weak)}. The response to "
        "such a price leans on the priors, and toward that of a fit without instruments. Add markets, or find "
        "stronger instruments."
    ]
