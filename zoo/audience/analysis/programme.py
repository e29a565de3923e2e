"""A fit's schedule, as a table to edit and as a grid to read."""

import pandas as pd
import xarray as xr

from zoo.audience.checking.fitted import Panel
from zoo.tables import Source


def get_schedule(fit: xr.DataTree) -> pd.DataFrame:
    """Give the fitted schedule as a table to edit.

    Pass the edited table to `audience_change`, `ratings` or any other function that takes a `schedule`.

    Parameters
    ----------
    fit
        A fit of `audience.model`.

    Returns
    -------
    DataFrame
        A row for each day, period and channel that airs a show, under the column names that `read` was given. It has a
        column of episodes only if two airings of one show are back to back.
    """
    panel = Panel(fit)
    return panel.grid.table(panel.data.record.settings)


def programme(fit: xr.DataTree, schedule: Source | None = None) -> pd.DataFrame:
    """Lay out a schedule as a programme grid, for reading.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.

    Returns
    -------
    DataFrame
        A row for each `day` and `period` in which a show begins or ends, and a column for each channel. Three dots
        continue the show above, and an empty cell means that the channel has no show.
    """
    return Panel(fit).rescheduled(schedule).programme()
