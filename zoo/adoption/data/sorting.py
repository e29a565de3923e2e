"""Covariates that stand for what a household's members share (Mundlak, 1978).

People sort into households, so whatever the members share also goes with their covariates. A partner's schooling then
predicts my shock, which would pass for influence. The household's mean of each term absorbs that. A covariate that is
`excluded` is known to be a member's own and gets no such mean. It gets its cluster's, since an offer that is random
within a village may still be commoner in the eager villages.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build, formula
from zoo.formulas import Design
from zoo.tables import open_table

_COLLINEAR = 1e-6  # the share of a column's length that the earlier columns leave unexplained


def _without_excluded(data: Data, fitted: Data) -> Design:
    """The utility's design with each excluded covariate at its fitted mean, or at its first level."""
    design = data.designs["utility"]
    if not data.excluded:
        return replace(design, columns={})
    frame = pd.DataFrame(design.columns)
    for name in data.excluded:
        values = fitted.designs["utility"].columns[name]
        frame[name] = values.categories[0] if isinstance(values, pd.Categorical) else values.mean()
    baseline = formula(design.formula, data.sizes).design(
        replace(open_table(frame, []), is_stored=True), design.encoding
    )
    return replace(baseline, columns={})


def _group_means(data: Data, values: np.ndarray, labels: np.ndarray) -> pd.DataFrame:
    """Of the people's `values`, by a label for each household."""
    return pd.DataFrame(values).groupby(np.repeat(labels, data.sizes)).mean()


def _candidates(data: Data, fitted: Data, is_excluded: np.ndarray) -> dict[str, np.ndarray]:
    """Each mean by its name, with a value for each person. They are centred on the fitted people."""
    terms = data.designs["utility"].terms
    fitted_matrix = fitted.designs["utility"].matrix
    centre = fitted_matrix.mean(axis=0)
    centred = data.designs["utility"].matrix - centre
    by_household = _group_means(data, centred, np.arange(len(data))).to_numpy().repeat(data.sizes, axis=0)
    # A term that is equal within every household is its own mean already.
    arranged = fitted.matrix("utility")
    differs = (arranged != arranged[:, :1])[fitted.present].any(axis=0)
    means = {f"mean({terms[at]})": by_household[:, at] for at in np.flatnonzero(differs & ~is_excluded)}

    if data.roles is not None:  # a shared cause may weigh more on one role
        roles = data.roles[data.present]
        means |= {
            f"{name}:{role}": values * (roles == place)
            for name, values in means.items()
            for place, role in enumerate(data.role_names[1:], start=1)
        }
    if is_excluded.any() and fitted.clusters is not None and len(set(fitted.clusters)) < len(fitted):
        assert data.clusters is not None
        # A fitted cluster keeps its mean, however few of its households these rows hold.
        known = _group_means(fitted, fitted_matrix - centre, fitted.clusters.astype(str))
        labels = data.clusters.astype(str)
        by_cluster = known.combine_first(_group_means(data, centred, labels)).loc[labels.repeat(data.sizes)]
        means |= {f"cluster_mean({terms[at]})": by_cluster[at].to_numpy() for at in np.flatnonzero(is_excluded)}
    return means


def _not_collinear(utility: np.ndarray, candidates: dict[str, np.ndarray]) -> list[str]:
    """The candidates that add something to the utility's own terms and to the candidates before them."""
    basis = np.linalg.qr(utility)[0]
    kept = []
    for name, values in candidates.items():
        residual = values - basis @ (basis.T @ values)
        length = np.linalg.norm(residual)
        if np.ptp(values) > 0 and length > _COLLINEAR * np.linalg.norm(values):
            basis = np.column_stack([basis, residual / length])
            kept.append(name)
    return kept


def with_means(data: Data) -> Data:
    """The data with the design "baseline", and with "sorting" if any term has a mean of its own to add."""
    if "baseline" in data.designs:
        return data
    fitted = build(data.fitted_on.tables["table"], data.fitted_on, in_order=True) if data.fitted_on else data
    fitted_baseline = _without_excluded(fitted, fitted)
    utility = fitted.designs["utility"].matrix
    is_excluded = (fitted_baseline.matrix != utility).any(axis=0)
    designs = {"baseline": _without_excluded(data, fitted)}
    if terms := _not_collinear(utility, _candidates(fitted, fitted, is_excluded)):
        means = _candidates(data, fitted, is_excluded)
        designs["sorting"] = Design("", np.column_stack([means[term] for term in terms]), tuple(terms), {}, {})
    return replace(data, designs=data.designs | designs)


def without_means(data: Data) -> Data:
    designs = {name: design for name, design in data.designs.items() if name not in ("baseline", "sorting")}
    return replace(data, designs=designs)
