"""The contract between a model and the verbs."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.declarations import declared
from zoo.backend.messages import supplied
from zoo.backend.precision import warn_if_32_bits
from zoo.hierarchical.households import Households
from zoo.tables import Key
from zoo.tables.identifiers import row_labels

Statistics = tuple[dict[str, float], dict[str, np.ndarray]]
Effects = Callable[[xr.DataTree], Mapping[str, xr.DataArray]]


class Pointwise(NamedTuple):
    """The log-likelihood of some households' observations, for a panel too large to score at once.

    Attributes
    ----------
    values
        An array (chain, draw, cell). Observations that are alike may share a cell, which is computed once.
    cells
        The cell of each observation.
    labels
        A Dataset of coordinates along one dimension, the observations.
    unit
        The coordinate that names each observation's household.
    """

    values: np.ndarray
    cells: np.ndarray
    labels: xr.Dataset
    unit: str = "household"


class NegativeControl(NamedTuple):
    """Data that is like the real data, but in which the effect cannot exist.

    Attributes
    ----------
    data
        The model's data.
    description
        A sentence that says how it was made.
    effects
        Takes the place of `ModelSpec.effects` for the fit to this data, if only some should be zero there.
    """

    data: Any
    description: str
    effects: Effects | None = None


class Scenarios(NamedTuple):
    """What `zoo.what_if` may change in a model's data, and what it measures.

    A model whose data is a DataFrame or a dict of arrays needs none. Otherwise the data's `record.tables` are changed.

    Attributes
    ----------
    outcomes
        `outcomes(fit, data, seed)` gives a DataArray (chain, draw, row, outcome), with the rows of the first table. It
        is NaN where an outcome does not apply. Rows that share the coordinate `occasion` are added up. It may be
        simulated, with the same shocks for the same seed, and has `attrs["exact"]` if it is not. Further keywords
        become options of `zoo.what_if`.
    changeable
        `changeable(data)` gives the columns that may be changed, by the name of their table.
    unit
        What the outcomes are averaged over, such as "for each person".
    changed
        `changed(data, tables)` gives the data with these tables. By default they are read as new rows.
    """

    outcomes: Callable[..., xr.DataArray]
    changeable: Callable[[Any], Mapping[str, Collection[str]]]
    unit: str = "for each row"
    changed: Callable[[Any, dict[str, pd.DataFrame]], Any] | None = None


class Study(NamedTuple):
    """What `zoo.sample_size` needs to know of a model, beyond how to simulate and fit it.

    Attributes
    ----------
    with_offer
        `with_offer(data, size, rng)` gives the data with an offer that half of the members get by lot, and the true
        values, by site and label, that make `size` its effect on their utility.
    implied
        `implied(stated, unstated)` gives the true values of any sites that must follow those that the user `stated`.
        `unstated` has every site as it would otherwise be.
    check
        `check(data)` raises `zoo.InputError` if its households cannot be resampled.
    """

    with_offer: Callable[[Any, float, np.random.Generator], tuple[Any, dict[str, Any]]] | None = None
    implied: Callable[[xr.Dataset, xr.Dataset], Mapping[str, xr.DataArray]] | None = None
    check: Callable[[Any], None] | None = None


class Headline(NamedTuple):
    """The first screen of a report, in the user's own labels and in words that need no statistics.

    Attributes
    ----------
    question
        The report's title.
    answer
        One or two sentences.
    estimates
        The draws behind the answer, by name. The report says how sure the first is, and plots them all.
    unit
        What they are measured in.
    table
        A small table of text to show below the picture.
    quantities
        Functions of a fit, whose dependence on the priors is tested in place of the model's `conclusions`.
    """

    question: str
    answer: str
    estimates: Mapping[str, xr.DataArray]
    unit: str
    table: pd.DataFrame | None = None
    quantities: Mapping[str, Callable[[xr.DataTree], Any]] | None = None


def _assume_shared_shock(fit: xr.DataTree, size: float) -> tuple[dict[str, Any], dict[str, Any]]:
    return {"shared_shock": True}, {"shock_scale": size}


def _estimated_shared_shock(fit: xr.DataTree) -> Any:
    return fit["posterior"].get("shock_scale")


class SharedCause(NamedTuple):
    """How `zoo.shock_sensitivity` sets the size of a cause that a household's choices share.

    The default suits a model with the option `shared_shock` and the site `shock_scale`.

    Attributes
    ----------
    assume
        `assume(fit, size)` gives the options and the priors that hold it at this size. They are laid over the fit's.
    estimated
        `estimated(fit)` gives the draws of its size, or None if the fit has none.
    sizes
        The sizes to try unless the user gives others.
    units
        What a size is, for an axis.
    """

    assume: Callable[[xr.DataTree, float], tuple[dict[str, Any], dict[str, Any]]] = _assume_shared_shock
    estimated: Callable[[xr.DataTree], xr.DataArray | None] = _estimated_shared_shock
    sizes: Sequence[float] = (0.0, 0.5, 1.0, 1.5)
    units: str = "SD of the shared shock"


def _check_households(data: Any, key: Key) -> None:
    """A model would take a missing id for the last household's, as `pandas.factorize` numbers it -1."""
    for column in [key] if isinstance(key, str) else key:
        values = data.get(column)
        is_a_column = isinstance(values, pd.Series | np.ndarray) and values.ndim == 1 and len(values)
        if is_a_column and (pd.isna(values).any() or values.dtype.kind == "f"):
            row_labels(data, column)


@dataclass(frozen=True, repr=False, eq=False)
class ModelSpec:
    """All that the verbs may ask of a model beyond its density. The model calls `declare` on its first line.

    Every field is optional. A model that observes its outcomes with `numpyro.sample(..., obs=)` needs only
    `household`. One that adds a factor gives `log_likelihood`, and `simulate` if it is to predict or be checked.

    The functions may use NumPy. The households' sites in the `fit` that `log_likelihood` and `simulate` receive are
    those of `data`, in the order of its plate: fitted households keep their draws, and the others are drawn from the
    population.

    Attributes
    ----------
    log_likelihood
        `log_likelihood(fit, data)` gives one value for each observation, as `{outcome: array}` with the axes
        (chain, draw, observation). For a large panel it may yield `zoo.Pointwise` parts instead. By default it is the
        log density of the model's observed sites and factors.
    household
        The column of the data that names each observation's household, or a list of columns. Comparisons cluster
        their standard errors by it, and hold households out by it.
    simulate
        `simulate(fit, data, seed)` draws outcomes, as `{outcome: array}` or a Dataset, with chain and draw first.
        Further keywords become options of `zoo.predict`. By default the observed sites are drawn.
    expect
        Like `simulate`, but gives the outcomes' expected values, or a simulation of them with less noise. Its result
        has `attrs["exact"]` if it has none. By default it is the observed sites' means, or else `simulate`.
    scenarios
        A `zoo.Scenarios`, for `zoo.what_if`.
    study
        A `zoo.Study`, for `zoo.sample_size`.
    with_outcomes
        `with_outcomes(data, draw)` gives the data with one draw of `simulate` in place of its outcomes. By default
        each outcome replaces the column of its name.
    statistics
        `statistics(data, options)` gives what `zoo.check` compares: a dict of numbers, and a dict of arrays with a
        value for each household, whose spread is compared. The default is each outcome's mean, SD and shares.
    simulate_as_fitted
        Takes the place of `simulate` in `zoo.calibrate`, if that adds behaviour which the likelihood lacks.
    name
        The model's name in a fit and a report.
    description
        The question that the model answers, which heads a report if there is no `headline`.
    headline
        `headline(fit)` gives a `zoo.Headline`. Further keywords become options of `zoo.report`.
    marginal_effects
        `marginal_effects(fit)` gives draws by name, in the outcome's own units, for `zoo.table`. The default is
        `effects`.
    unit
        The dimension along which the households' own sites run.
    observed_data
        `observed_data(data)` gives that group of the fit. By default it holds the observed sites.
    constant_data
        `constant_data(data)` gives that group. By default a DataFrame, or a dict of numeric arrays, is stored whole.
    read
        `read(fit, rows, outcomes)` gives the model's data: the fitted data if `rows` is None, and else `rows` coded
        as the fitted ones were. They need hold outcomes only if `outcomes` is true. By default rows pass unchanged.
    hold_out
        `hold_out(data, share)` splits off each household's last occasions. Give it if an outcome affects later ones,
        since leaving one observation out then leaks.
    compared_by
        The default method of `zoo.compare`.
    comparison
        `comparison(fits, method, data)` raises `zoo.InputError` if a comparison would be unfair. It may return
        keywords for `log_likelihood`.
    align
        `align(posterior)` gives the draws as they are to be reported, as by undoing a rotation or label switching.
    invariant
        `invariant(population)` gives the population's sites in a form on which two fits agree.
    start_at_mode
        Whether a model without a plate of households starts from the best of several modes. A function
        `(sites, data, options) -> bool` also says which modes may be used.
    households
        `households(data)` gives a `zoo.Households`. If it has weights, clusters or strata, `zoo.fit` rescales its draws
        to the sandwich covariance, for which the likelihood needs a weighted value for each household or each of their
        rows. By default they are those given to `zoo.households`.
    remarks
        `remarks(fit)` gives sentences on how to read the estimates, for the verdict and the report.
    meanings
        Each site in words, for the report.
    never_negative
        The sites, besides scales, whose sign says nothing.
    conclusions
        Functions of a fit, by what they answer. They are the default quantities of `zoo.sensitivity` and `zoo.report`.
    figures
        Functions from a fit to a figure, for the report.
    remedies
        `remedies(options)` gives, by the name of a statistic, what `zoo.check` is to advise if it flags that one.
    weights
        `weights(data)` gives the households' sampling weights or None. By default they are those of `households`, or
        those given to `zoo.households`.
    effects
        `effects(fit)` gives the model's claims of influence by name, each as draws along chain and draw that are zero
        where there is none. `zoo.placebo` and `zoo.shock_sensitivity` test them.
    placebo
        `placebo(fit, rng)` gives the `zoo.NegativeControl` that `zoo.placebo` fits. `rng` is a NumPy generator.
    shared_cause
        A `zoo.SharedCause`, for `zoo.shock_sensitivity`.
    incidental
        The sites with a value for each week or market. Summaries of the population leave them out.
    draw_households
        `draw_households(fit, posterior, data, seed)` gives `posterior` with the households of `data`. By default those
        that the fit knows keep their draws, and the model's plate draws the others.
    """

    log_likelihood: Callable[..., Mapping[Any, Any] | Iterable[Pointwise]] | None = None
    household: Key | None = None
    simulate: Callable[..., Mapping[Any, Any]] | None = None
    with_outcomes: Callable[[Any, xr.Dataset], Any] | None = None
    statistics: Callable[[Any, dict[str, Any]], Statistics] | None = None
    simulate_as_fitted: Callable[[xr.DataTree, Any, int], Mapping[Any, Any]] | None = None

    name: str | None = None
    description: str = "A model of your own"
    unit: str = "household"
    observed_data: Callable[[Any], xr.Dataset] | None = None
    constant_data: Callable[[Any], xr.Dataset] | None = None
    read: Callable[[xr.DataTree, Any, bool], Any] | None = None

    hold_out: Callable[[Any, float], tuple[Any, Any]] | None = None
    compared_by: str | None = None
    comparison: Callable[[Mapping[str, xr.DataTree], str, Any], dict[str, str] | None] | None = None

    align: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy
    invariant: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy
    start_at_mode: bool | Callable[[dict[str, Any], Any, dict[str, Any]], bool] = False

    remarks: Callable[[xr.DataTree], Iterable[str]] | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)
    never_negative: Collection[str] = ()
    conclusions: Mapping[str, Callable[[xr.DataTree], Any]] = field(default_factory=dict)
    figures: Sequence[Callable[[xr.DataTree], Figure]] = ()
    remedies: Callable[[dict[str, Any]], Mapping[str, str]] | None = None
    weights: Callable[[Any], np.ndarray | None] | None = None
    households: Callable[[Any], Households] | None = None
    effects: Effects | None = None
    placebo: Callable[[xr.DataTree, np.random.Generator], NegativeControl] | None = None
    shared_cause: SharedCause = field(default_factory=SharedCause)
    incidental: Collection[str] = ()
    draw_households: Callable[[xr.DataTree, xr.Dataset, Any, int], xr.Dataset] | None = None

    expect: Callable[..., Mapping[Any, Any]] | None = None
    scenarios: Scenarios | None = None
    study: Study = field(default_factory=Study)
    headline: Callable[..., Headline] | None = None
    marginal_effects: Effects | None = None

    def declare(self, data: Any, **options: Any) -> None:
        """Attach this specification to the model that is running. It adds no site, and changes no density.

        The verbs hear it through a `functools.partial`, a handler or a wrapper. It warns if JAX is in 32 bits.

        Parameters
        ----------
        data
            The model's data, which the fit stores.
        **options
            Any options that the specification's functions need. They find them in `zoo.about(fit)["options"]`.
        """
        warn_if_32_bits()
        if self.household and isinstance(data, pd.DataFrame | Mapping):
            _check_households(data, self.household)
        options = {name: value for name, value in options.items() if name != "extension" or value is not None}
        declared().specs.append((self, data, options))
        if (on_spec := supplied("on_spec")) is not None:
            on_spec(self)
