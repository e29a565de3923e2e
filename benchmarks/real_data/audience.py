"""Nielsen's table of persistence beside audience's simulator: python -m benchmarks.real_data.audience PATH

PATH is tv.dat, which datasets/nielsen_persistence.md describes. It counts moves from one quarter hour to the next. It
has no viewers and no schedule, so the model cannot be fitted to it, and moves are classed by the clock on both sides.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.results import Tables, publish
from zoo import audience
from zoo.audience.data.paper import CHANNELS

MOVES = ["off", "switch", "persist"]
_SHAPE = {"day": 5, "time": 11, "network": 5, "move": 3}
_OTHER = 4  # after the four networks
# By the time at which a move ends. Shows begin on the half hour, and 21:00 is the usual break between two.
_SITUATIONS = {
    "network, at a quarter past or to (within a show)": (slice(_OTHER), [0, 2, 4, 6, 8, 10]),
    "network, at 21:00 (usually between shows)": (slice(_OTHER), [3]),
    "network, at half past or 22:00 (either)": (slice(_OTHER), [1, 5, 7, 9]),
    "other, mid-hour": (slice(_OTHER, None), [0, 1, 2, 4, 5, 6, 8, 9, 10]),
    "other, on the hour": (slice(_OTHER, None), [3, 7]),
}


def real_counts(path: Path) -> np.ndarray:
    """(day, time, network, move), from rows of four codes that count from 1, and a count."""
    table = pd.read_csv(path, sep=r"\s+", header=None)
    cells = pd.MultiIndex.from_product([range(1, size + 1) for size in _SHAPE.values()])
    if table.shape != (len(cells), 5) or not cells.isin(pd.MultiIndex.from_frame(table.iloc[:, :4])).all():
        raise SystemExit(f"{path} is not vcdExtra's tv.dat, which has five numbers in each of {len(cells)} rows.")
    return table.set_index([0, 1, 2, 3])[4].reindex(cells).to_numpy().reshape(*_SHAPE.values())


def simulated_counts(viewing: pd.DataFrame) -> np.ndarray:
    """The same table, from a week of `audience.simulate`."""
    options = [*CHANNELS, "other", "off"]
    shown = viewing[viewing["period"] >= "20:00"]
    chosen = pd.Index(options).get_indexer(shown["channel"]).reshape(-1, _SHAPE["day"], _SHAPE["time"] + 1)
    before = chosen[..., :-1]
    after = chosen[..., 1:]
    move = np.select([after == options.index("off"), after != before], [0, 1], 2)
    viewer, day, time = np.nonzero(before <= _OTHER)
    counts = np.zeros(tuple(_SHAPE.values()), dtype=int)
    np.add.at(counts, (day, time, before[viewer, day, time], move[viewer, day, time]), 1)
    return counts


def by_day(counts: np.ndarray, networks: slice, times: list[int]) -> np.ndarray:
    """(day, move). Nobody can persist when a network closes for the night, so those moves are left out."""
    stays_on_air = counts[..., MOVES.index("persist"), None] > 0
    return (counts * stays_on_air)[:, times, networks].sum(axis=(1, 2))


def percents(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each move's percent, and its standard error by the jackknife over days."""
    others = counts.sum(axis=0) - counts
    without_one = 100 * others / others.sum(axis=1, keepdims=True)
    return 100 * counts.sum(axis=0) / counts.sum(), np.sqrt(len(counts) - 1) * without_one.std(axis=0)


def _interval(estimate: float, error: float) -> str:
    half = stats.t.ppf(0.95, _SHAPE["day"] - 1) * error
    return f"{estimate:z.1f} ({estimate - half:z.1f}, {estimate + half:z.1f})"


def persistence(path: Path) -> Tables:
    """The simulated week has the paper's size and estimates, none of which was tuned to this table."""
    both = (real_counts(path), simulated_counts(audience.simulate(0).viewing))
    rows = []
    for situation, cells in _SITUATIONS.items():
        (real, real_error), (made, made_error) = (percents(by_day(counts, *cells)) for counts in both)
        rows += [
            {
                "From": situation if move == "persist" else None,
                "Move": move,
                "Nielsen, percent": _interval(real[at], real_error[at]),
                "Simulated, percent": _interval(made[at], made_error[at]),
                "Simulated less Nielsen": _interval(made[at] - real[at], np.hypot(made_error[at], real_error[at])),
            }
            for at, move in reversed(list(enumerate(MOVES)))
        ]
    yield "audience_nielsen", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path, help="vcdExtra's inst/extdata/tv.dat")
    publish(persistence(parser.parse_args().path), "tv.dat")
