"""The data with what the options need of it: further designs, the kernel's first step, and an extension's columns."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from zoo.adoption.data import sorting
from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build, formula, with_design
from zoo.adoption.density import kernel
from zoo.errors import InputError, listing
from zoo.hierarchical.extension import Extension
from zoo.results.contents import about

RULES = ("estimated", "pareto", "none_adopt", "kernel", "agnostic")


def rule_of(has_effect: bool, selection: str) -> str:
    """One of RULES, or "formula". Without an effect there is one equilibrium, and any rule will do."""
    if not has_effect:
        return "pareto"
    return selection if selection in RULES else "formula"


def rule_in(fit: xr.DataTree) -> str:
    return rule_of("effect" in fit["posterior"], about(fit)["options"]["selection"])


def _extended(data: Data, extension: Extension | None) -> Data:
    """With the extension's utility and its columns, which are also put on record."""
    if extension is None:
        return replace(data, utility=None, columns={}, baseline_columns={})
    if varying := [name for name, block in extension.blocks.items() if block.varies]:
        problem = f"One decision cannot show a household's own {listing(varying)}."
        raise InputError(f"{problem} Give the extension's block varies=False.")
    dims = {dim: np.asarray(labels) for block in extension.blocks.values() for dim, labels in block.dims.items()}
    stored = data.record.tables["table"]
    columns = {}
    for name in extension.columns:
        if name in data.excluded:
            raise InputError(f"{name!r} is excluded, so its terms belong in utility=. Leave it out of columns=.")
        if name in dims:
            unknown = f"is not among the labels of the dimension {name!r}. Add it to the block's, and fit again."
            columns[name] = data.table.places_among(name, dims[name], unknown)
        else:
            columns[name] = data.table.measurements(name)
        if name not in stored:
            values = dims[name][columns[name]] if name in dims else columns[name]
            stored = stored.assign(**{name: pd.Series(values, stored.index)})
    record = replace(data.record, tables={"table": stored})
    return replace(data, record=record, utility=extension.utility, columns=columns, baseline_columns=columns)


def prepare(
    data: Data, selection: str, bandwidth: float | str, specification: str, extension: Extension | None = None
) -> Data:
    if not isinstance(data, Data):
        raise InputError(f"The model takes what adoption.read returns, not a {type(data).__name__}. Read it first.")
    if specification not in ("extended", "paper"):
        raise InputError(f'specification={specification!r} cannot be used. Choose "extended" or "paper".')
    data = sorting.with_means(data) if specification == "extended" else sorting.without_means(data)
    if bandwidth != "cv" and not (isinstance(bandwidth, Real) and 0 < float(bandwidth) < np.inf):
        raise InputError(f'bandwidth={bandwidth!r} cannot be used. Give a number above zero, or "cv".')
    if selection not in RULES and "selection" not in data.designs:
        for name in formula(selection).columns:
            if not data.table.has(name):
                data.table.fail(
                    f"selection={selection!r} is not one of {listing(RULES)}, and as a formula it needs a column "
                    f"{name!r}, which is not there. Choose a rule, or add the column."
                )
            data.table.require(name, "Fill it in, or remove the household: drop_missing= does not reach selection=.")
        data = with_design(data, "selection", selection)
    rule = rule_of("effect" in data.designs, selection)
    remedy = 'Use "estimated", a formula, "pareto" or "none_adopt".'
    if rule == "agnostic" and data.sizes.max() > 2:
        problem = "takes households of one or two: among three or more, every count depends on the selection rule"
        raise InputError(f'selection="agnostic" {problem}. {remedy}')
    if rule == "kernel" and (not data.is_pairs or data.roles is not None):
        raise InputError(f'selection="kernel" takes only households of two, read without role=. {remedy}')
    if rule == "kernel" and data.adopters is None and data.fitted_on is None:
        raise InputError(f'selection="kernel" needs outcomes, and this table has none. {remedy}')
    if rule == "kernel" and data.kernel_estimate is None:
        fitted = build(data.fitted_on.tables["table"], data.fitted_on) if data.fitted_on else data
        encodings = data.record.encodings
        if "bandwidth" not in encodings:
            chosen = kernel.cross_validated_bandwidth(fitted) if bandwidth == "cv" else float(bandwidth)
            encodings = encodings | {"bandwidth": chosen}
        estimate = kernel.share_with_no_adopter(fitted, data, encodings["bandwidth"])
        data = replace(data, record=replace(data.record, encodings=encodings), kernel_estimate=estimate)
    return _extended(data, extension)
