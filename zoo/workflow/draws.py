"""`zoo.Draws`: what every analysis starts from, and how it gives its answer."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_whole, listing
from zoo.numerics.weighted import weighted_median
from zoo.results.contents import data_of, options_of
from zoo.results.posterior import SAMPLE, map_draws, posterior_of, unit_of, with_draws
from zoo.tables import find_labels
from zoo.workflow.diagnose import NOT_CONVERGED, is_sound
from zoo.workflow.new_households import for_households
from zoo.workflow.refitting import declared_spec

WEIGHT = "sampling_weight"
_VALUES_AT_ONCE = 20_000_000
Result = TypeVar("Result", xr.Dataset, xr.DataArray)


class Draws:
    """A fit's draws for some data, from which to work out an answer that has an interval.

    Households that the fit knows keep their own parameters, and any others are drawn from the population.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    data
        The model's data for other rows. By default it is the fitted data.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.
    seed
        The seed of the new households' parameters.
    model
        The model, if it is your own.

    Attributes
    ----------
    posterior
        The chosen draws, with the households of the data.
    options
        The options of the model.
    count
        The number of draws. In `sites`, `map` and `answer`, those of all chains are one first axis.
    """

    @in_64_bits
    def __init__(
        self,
        fit: xr.DataTree,
        data: Any = None,
        draws: int | None = 200,
        seed: int = 0,
        *,
        model: Callable | None = None,
    ) -> None:
        check_whole("seed", seed, 0)
        self.fit = fit
        self.seed = seed
        self.options = options_of(fit)
        self._spec = declared_spec(fit, model, data)
        self.data = data_of(fit, spec=self._spec) if data is None else data
        self.posterior = for_households(fit, posterior_of(fit, draws), self.data, seed, model, self._spec)
        self.shape = tuple(self.posterior.sizes[dim] for dim in SAMPLE)
        self.count = math.prod(self.shape)
        self._unit = unit_of(fit)
        self._own = [str(name) for name, site in self.posterior.items() if self._unit in site.dims]

    @cached_property
    def sites(self) -> dict[str, np.ndarray]:
        """Each site as an array (draw, ...). An entry that a household lacks, and that is NaN in the fit, is 0."""
        pooled = {}
        for name, site in self.posterior.transpose(*SAMPLE, ...).items():
            values = site.values.reshape(self.count, *site.shape[2:])
            is_lacking = np.isnan(values[0]) & (values.ndim > 2)
            if is_lacking.any():  # a NaN in only some draws is a fault, and must show
                values = np.where(is_lacking & np.isnan(values).all(axis=0), 0.0, values)
            pooled[str(name)] = values
        return pooled

    def own(self, ids: Sequence | np.ndarray | None = None) -> xr.Dataset:
        """Select the households' own parameters.

        Parameters
        ----------
        ids
            The labels of some households of the data. By default all are given.

        Returns
        -------
        xarray.Dataset
            Their sites, with `chain` and `draw`.
        """
        own = self.posterior[self._own]
        if ids is None or not self._own:
            return own
        ids = np.atleast_1d(np.array(ids, dtype=object))
        places = find_labels(ids, own[self._unit].values)
        if (places < 0).any():
            raise InputError(f"The data has no {self._unit} {listing(ids[places < 0], 5)}. Give their rows as data=.")
        return own.isel({self._unit: places})

    def split(self, sites: Mapping[str, Any], run: Any = slice(None)) -> tuple[dict[str, Any], dict[str, Any]]:
        """One draw's sites, as those of a `run` of households and those that all share."""
        own = {name: sites[name][run] for name in self._own}
        return own, {name: values for name, values in sites.items() if name not in own}

    def over(self, method: Callable, function: Callable, run: slice) -> Callable[[Mapping[str, Any]], Any]:
        """For `map`: the `each` or the `totals` of a `zoo.Rows` with a function of one household, for a run."""
        return lambda sites: method(function, *self.split(sites, run), run)

    @in_64_bits
    def map(self, function: Callable[[dict[str, Any]], Any], **further: np.ndarray) -> Any:
        """Apply a JAX function to each draw, on every core.

        Parameters
        ----------
        function
            It takes one draw's sites by name, and gives an array, or a tuple or dict of them.
        **further
            Arrays (draw, ...), which join the sites or take their place.

        Returns
        -------
        Any
            Its results, each with the draws on a first axis.
        """
        arrays = {
            name: values.reshape(*self.shape, *values.shape[1:]) for name, values in (self.sites | further).items()
        }
        return jax.tree.map(lambda values: values.reshape(self.count, *values.shape[2:]), map_draws(function, arrays))

    def runs(self, sizes: np.ndarray) -> Iterator[slice]:
        """Slices of the households that fit in memory, if each has so many values in every draw."""
        before = np.cumsum(sizes) - sizes
        starts = np.unique(before * self.count // _VALUES_AT_ONCE, return_index=True)[1].tolist()
        return map(slice, starts, [*starts[1:], len(sizes)])

    def labelled(self, variables: Mapping[str, tuple], **coords: Any) -> xr.Dataset:
        """As `answer`, with the labels alone."""
        shaped = {
            name: (dims, values.reshape(*self.shape, *values.shape[1:])) for name, (dims, values) in variables.items()
        }
        return with_draws(self.posterior, shaped, **coords)

    def answer(self, variables: Mapping[str, tuple] | xr.Dataset, **coords: Any) -> xr.Dataset:
        """Label a result, and give a `zoo.FitWarning` if the fit has not converged.

        Parameters
        ----------
        variables
            For each name, its dimensions after the draws and its array (draw, ...). Or a Dataset.
        **coords
            The labels along those dimensions.

        Returns
        -------
        xarray.Dataset
            With `chain` and `draw`, and with `attrs["converged"]` as 1 or 0. In a weighted fit, a result for each
            household has the coordinate `sampling_weight`.
        """
        result = variables if isinstance(variables, xr.Dataset) else self.labelled(variables, **coords)
        homes = self._spec.households(self.data) if self._spec.households else None
        dim = self._spec.household
        if homes is not None and homes.is_weighted and isinstance(dim, str) and dim in result.indexes:
            weights = np.asarray(homes.weights)[find_labels(result[dim].values, homes.labels)]
            result = result.assign_coords({WEIGHT: (dim, weights)})
        return with_verdict(self.fit, result)

    def answer_array(self, name: str, dims: Sequence[str], values: np.ndarray, **coords: Any) -> xr.DataArray:
        """As `answer`, for one array (draw, ...) with these further dimensions."""
        result = self.answer({name: (dims, values)}, **coords)
        return result[name].assign_attrs(result.attrs)


def with_verdict(fit: xr.DataTree, answer: xr.Dataset) -> xr.Dataset:
    """Warn if the fit has not converged, and record that in the answer."""
    if not (converged := is_sound(fit)):
        warnings.warn(NOT_CONVERGED, FitWarning, stacklevel=4)
    return answer.assign_attrs(converged=int(converged))


def by_row(values: np.ndarray, draws: Sequence[int], outcomes: Iterable, is_exact: bool = False) -> xr.DataArray:
    """Values (draw, row, outcome) as `zoo.Scenarios` gives them. `draws` are the numbers of chains and of draws."""
    shaped = values.reshape(*draws, *values.shape[-2:])
    labels = {"outcome": list(map(str, outcomes))}
    return xr.DataArray(shaped, labels, (*SAMPLE, "row", "outcome"), attrs={"exact": is_exact})


def weights_of(answer: xr.Dataset | xr.DataArray, dim: str = "household") -> xr.DataArray:
    """Those of an answer's households, which are all 1 in an unweighted fit."""
    return answer.coords.get(WEIGHT, xr.ones_like(answer[dim], dtype=float))


def population_mean(answer: Result) -> Result:
    return answer.weighted(weights_of(answer)).mean("household")


def population_median(answer: Result) -> Result:
    return xr.apply_ufunc(weighted_median, answer, weights_of(answer), input_core_dims=[["household"]] * 2)
