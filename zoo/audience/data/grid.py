"""The programme grid: which show each channel airs in each period of each day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.tables.times import clock_text

HOUR = 3600


class Slots(NamedTuple):
    """What the likelihood needs of a grid. Arrays are (day, position), and the first four end with the channel."""

    show: Any
    offered: Any
    continuing: Any
    sampling: Any  # the second period of a show that is longer than two
    real: Any  # false after a short day's end
    period: Any
    hour: Any
    mid_hour: Any
    day: Any
    lead_in: Any  # the period before the day's first, or -1

    def at(self, index: Any) -> "Slots":
        return Slots(*(field[index] for field in self))


@dataclass(frozen=True)
class Grid:
    """A position counts a day's periods after its lead-in. An airing is one unbroken run of a show."""

    days: np.ndarray
    times: np.ndarray  # of the periods, in order: seconds by the clock, or the user's numbers
    clock: bool
    period: np.ndarray  # (day, position), -1 after the day's end
    lead_in: np.ndarray  # (day,): its period, or -1
    channels: np.ndarray
    shows: np.ndarray
    airing: np.ndarray  # (day, position, channel), -1 where nothing is on offer
    aired: np.ndarray  # the show of each airing
    category: pd.Categorical | None = None  # of each show

    @cached_property
    def periods(self) -> np.ndarray:
        if not self.clock:
            return self.times
        texts = list(map(clock_text, self.times))
        return np.array([text[:5] if not (self.times % 60).any() else text for text in texts], dtype=object)

    @cached_property
    def hours(self) -> np.ndarray:
        """Those in which shows air. Without a clock there is one."""
        return pd.unique(self._hour_of[np.unique(self.period[self.period >= 0])])

    @property
    def _hour_of(self) -> np.ndarray:
        return self.times // HOUR if self.clock else np.zeros(len(self.times), dtype=int)

    @cached_property
    def show(self) -> np.ndarray:
        """(day, position, channel), or -1."""
        return np.where(self.airing >= 0, self.aired[self.airing], -1)

    def airtime(self) -> sparse.csr_array:
        """(show, cell): 1 where the show fills the cell. The cells are those on air, in the order of `airing`."""
        shows = self.show[self.airing >= 0]
        return sparse.csr_array((np.ones(len(shows)), (shows, np.arange(len(shows)))), (len(self.shows), len(shows)))

    @cached_property
    def observed(self) -> np.ndarray:
        """(day, 1 + position): the period of the lead-in and of each position, or -1."""
        return np.c_[self.lead_in, self.period]

    @cached_property
    def _day_slots(self) -> tuple[np.ndarray, ...]:
        period = np.maximum(self.period, 0)
        hour = np.argmax(self._hour_of[period][..., None] == self.hours, axis=-1)
        mid_hour = (self.clock & (self.times[period] % HOUR != 0)).astype(int)
        by_day = np.broadcast_arrays(period, np.arange(len(self.days))[:, None], self.lead_in[:, None])[1:]
        return self.period >= 0, period, hour, mid_hour, *(values.copy() for values in by_day)

    def slots(self, airing: np.ndarray | None = None, days: Any = slice(None)) -> Slots:
        """Of this grid, or of other line-ups of its airings on these days."""
        airing = self.airing if airing is None else airing
        same = np.pad((airing[:, 1:] == airing[:, :-1]) & (airing[:, 1:] >= 0), ((0, 0), (2, 1), (0, 0)))
        continuing = same[:, 1:-1]
        sampling = continuing & ~same[:, :-2] & same[:, 2:]
        rest = (values[days] for values in self._day_slots)
        return Slots(self.aired[np.maximum(airing, 0)], airing >= 0, continuing, sampling, *rest)

    def slot_labels(self, chosen: np.ndarray, dim: str = "slot") -> dict[str, tuple]:
        """Coordinates for the cells that a mask over (day, position) chooses."""
        return {"day": (dim, self.days[np.nonzero(chosen)[0]]), "period": (dim, self.periods[self.period[chosen]])}

    def table(self, settings: dict[str, Any]) -> pd.DataFrame:
        """As `read` takes it. It has episodes only if two airings of one show are back to back."""
        day, position, channel = np.nonzero(self.airing >= 0)
        airing = self.airing[day, position, channel]
        columns = {
            "day": self.days[day],
            "period": self.periods[self.period[day, position]],
            "channel": self.channels[channel],
            "show": self.shows[self.aired[airing]],
        }
        if np.any((np.diff(self.show, axis=1) == 0) & (np.diff(self.airing, axis=1) != 0)):
            columns["episode"] = pd.Series(self.aired).groupby(self.aired).cumcount().to_numpy()[airing] + 1
        return pd.DataFrame({settings[name] or name: values for name, values in columns.items()})

    def programme(self) -> pd.DataFrame:
        """A row for each period in which something starts or ends, and a column for each channel."""
        changes = (np.diff(self.airing, axis=1, prepend=-2) != 0).any(axis=2) & (self.period >= 0)
        names = np.append(self.shows.astype(str), "")[self.show].astype(object)
        names[self.slots().continuing] = "..."
        index = pd.MultiIndex.from_arrays([labels for _, labels in self.slot_labels(changes).values()])
        return pd.DataFrame(names[changes], index.rename(["day", "period"]), self.channels)
