"""The markets of a table, and each one's shock to demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.instruments.averages import Averages
from zoo.instruments.control_function import control_function, demand_shocks
from zoo.instruments.equations import PriceEquations
from zoo.priors.sets import Priors
from zoo.tables import Key, Missing, Rules, Source, find_labels, open_table


@dataclass(frozen=True, eq=False, repr=False)
class Markets:
    """The rows that share a decision on prices and a shock to demand, such as one store's week.

    Print it to see how strong the instruments are.

    Attributes
    ----------
    equations
        The `zoo.PriceEquations` of the fitted markets.
    labels
        The labels of these markets, which are the fitted ones or those of new rows.
    averages
        The prices and instruments of new rows' markets, if they are known.
    """

    equations: PriceEquations
    labels: np.ndarray
    averages: Averages | None = None

    @classmethod
    def read(
        cls,
        table: Source,
        *,
        market: Key,
        price: str | Sequence[str],
        instruments: str | Sequence[str],
        covariates: str | Sequence[str] = (),
        missing: Missing = None,
    ) -> "Markets":
        """Find the markets of a table, and check their instruments as `zoo.PriceEquations` does.

        Parameters
        ----------
        table
            A DataFrame, or the path of a file.
        market
            The column that names each row's market, or a list such as `["store", "week"]`.
            Its labels should sort in order of time.
        price
            The column of each price, in the form that utility uses, such as its logarithm.
        instruments
            The columns that move prices and are unrelated to demand, such as costs.
        covariates
            The columns of the other terms of utility.
        missing
            The codes or labels that stand for no answer, as in a model's `read`.

        Returns
        -------
        Markets
            In the order of their labels.
        """
        kinds = [[names] if isinstance(names, str) else list(names) for names in (price, instruments, covariates)]
        rules = Rules.of(missing)
        market = rules.key(market)
        rows = open_table(table, [market, *(name for names in kinds for name in names)], ids=[market], rules=rules)
        rules.check_columns()
        row, labels = rows.labels(market)
        prices, movers, others = ({name: rows.measurements(name) for name in names} for names in kinds)
        equations = PriceEquations(prices, movers, others, markets=labels[row], source=rows.name)
        return cls(equations, equations.markets)

    def sample_shocks(self, priors: Priors, **options: Any) -> Array:
        """Add the price equations to the running model, by `zoo.control_function`.

        Parameters
        ----------
        priors
            The model's, with `zoo.PriceEquations.default_priors` among their defaults.
        **options
            Those of `zoo.control_function`.

        Returns
        -------
        jax.Array
            Each market's shocks, (market, price). `equations.positions` finds a row's. A market that was not fitted has
            0 here, which only guides the importance draws of `zoo.compare`: `drawn_shocks` gives its real values.
        """
        shocks = control_function(self.equations, priors, **options)
        places = find_labels(self.labels, self.equations.markets)
        if np.array_equal(places, np.arange(len(shocks))):
            return shocks
        return jnp.where(places[:, None] >= 0, shocks[places], 0.0)

    def drawn_shocks(self, posterior: xr.Dataset, seed: int = 0) -> np.ndarray:
        """Give each market's shocks in a fit's draws. Those of a market that was not fitted are drawn.

        Parameters
        ----------
        posterior
            The draws, such as a `zoo.Draws`' `posterior`.
        seed
            The seed of the new markets' shocks.

        Returns
        -------
        numpy.ndarray
            An array (draw, market, price).
        """
        return demand_shocks(posterior, self.equations, self.labels, self.averages, seed)

    def __repr__(self) -> str:
        return repr(self.equations)
