"""Covariates of a group, from columns that may differ between its members and occasions."""

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.formulas import Design, check_rank
from zoo.hierarchical.blocks import Demographics
from zoo.partners.data.checked import Data
from zoo.tables import Table


def group_demographics(table: Table, design: Design, data: Data, is_new: bool) -> Demographics:
    """Each term's mean over a group's rows, less its weighted mean over the fitted groups, which the record keeps."""
    averages = pd.DataFrame(design.matrix).groupby(data.group[data.row_occasion]).mean().to_numpy()
    if is_new:
        if len(design.terms) == 1:
            raise InputError(f"demographics={design.formula!r} has no term. Name a column, or leave it out.")
        check_rank(table, averages, design.terms, "the groups' average")
        data.record.encodings["demographics"]["means"] = np.average(averages, 0, data.weights)[1:].tolist()
    return Demographics(averages[:, 1:] - data.record.encodings["demographics"]["means"], design.terms[1:])


def membership_covariates(data: Data, by_member: bool) -> Demographics | None:
    """With a row for each group, or for each member if members are drawn one by one."""
    if data.demographics is None or not by_member:
        return data.demographics
    return data.demographics._replace(matrix=data.demographics.matrix.repeat(data.sizes, axis=0))
