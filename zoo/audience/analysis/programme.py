"""A fit's schedule, as a table to edit and as a grid to read."""

import pandas as pd
import xarray as xr

from zoo.audience.panel import Panel
from zoo.tables import Source


def get_schedule(fit: xr.DataTree) -> pd.DataFrame:
    """The fitted schedule, a row for each day, period and channel. Edit it, and pass it to `audience_change`."""
    panel = Panel(fit)
    return panel.grid.table(panel.data.record.settings)


def programme(fit: xr.DataTree, schedule: Source | None = None) -> pd.DataFrame:
    """A schedule, by default the fitted one, with a column for each channel. Three dots continue the show above."""
    return Panel(fit).rescheduled(schedule).programme()
