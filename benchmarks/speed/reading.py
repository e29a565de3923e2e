"""What it costs to read simulated tables: python -m benchmarks.speed.reading CHECK"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Tables, run
from zoo import adoption, audience, baskets, coviewing, partners

Case = tuple[pd.DataFrame, Callable]


def _copies(table: pd.DataFrame, times: int, *ids: str) -> pd.DataFrame:
    return pd.concat(table.assign(**{key: table[key] + 100_000 * copy for key in ids}) for copy in range(times))


def _receipts(times: int) -> Case:
    trips, products, *_ = baskets.simulate()
    lines = trips[trips["quantity"] > 0].eval("spend = quantity * price").rename(columns={"product": "item"})
    lines["time"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * lines["time"], "D")).dt.strftime("%d/%m/%Y")
    items = products.rename(columns={"product": "item"}).assign(manufacturer=products["product"], size="500 g")
    return _copies(lines, times, "household"), partial(baskets.from_receipts, items=items, categories=list("xyz"))


def _meter(times: int) -> Case:
    long = coviewing.simulate().viewing.melt(["household", "occasion", "genre"], var_name="member")
    return _copies(long[long["value"] == 1], times, "household"), coviewing.from_meter


def _till(times: int) -> Case:
    """Later years of one till, since ten times the crowd at once would be a different problem."""
    log = partners.simulate().transactions
    years = [
        log.assign(member=log["member"] + 100_000 * at, time=log["time"] + pd.Timedelta(800 * at, "D"))
        for at in range(times)
    ]
    log = pd.concat(years)
    return log.assign(time=log["time"].dt.strftime("%d/%m/%Y %H:%M:%S")), partners.from_transactions


def _products(times: int) -> Case:
    products = pd.DataFrame({"product": range(400 * times), "category": ["tea", "jam"] * 200 * times, "size": 1})
    trips = pd.concat(products[["product"]].assign(household=1, time=at, quantity=at % 2, price=2) for at in range(20))
    return trips.assign(feature=1), partial(baskets.read, products=products)


def cases(times: int) -> dict[str, Case]:
    shows = audience.simulate()
    trips, products, *_ = baskets.simulate()
    couples = adoption.simulate(households=5634).table
    return {
        "adoption": (_copies(couples, times, "household"), partial(adoption.read, utility="common + own")),
        "audience": (_copies(shows.viewing, times, "viewer"), partial(audience.read, schedule=shows.schedule)),
        "baskets": (_copies(trips, times, "household"), partial(baskets.read, products=products)),
        "baskets, from 400 products to 4,000": _products(times),
        "coviewing": (_copies(coviewing.simulate().viewing, times, "household"), coviewing.read),
        "partners": (_copies(partners.simulate().table, times, "group", "member"), partners.read),
        "`from_receipts`": _receipts(times),
        "`from_meter`": _meter(times),
        "`from_transactions`": _till(times),
    }


def cost(table: pd.DataFrame, read: Callable, path: Path) -> dict[str, float]:
    table.to_csv(path, index=False)
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        read(path)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"rows": len(table), "seconds": np.min(seconds), "MB": peak / 1e6}


def files() -> Tables:
    """Each model's table from a CSV file, at the paper's size and at ten times the households.

    A time is the better of two. Memory is the peak that Python, NumPy and pandas allocate, which leaves out pyarrow's
    own. The larger tables repeat the smaller under new ids, and a cell is parsed once however often it occurs, so some
    times grow less than tenfold. Only the till log's time stamps are all new.
    """
    with tempfile.TemporaryDirectory() as folder:
        usual, large = (
            {name: cost(*case, Path(folder, "table.csv")) for name, case in cases(times).items()} for times in (1, 10)
        )
    rows = [
        {
            "Table": name,
            "Rows": found["rows"],
            "Seconds": f"{found['seconds']:.2f}",
            "MB": round(found["MB"]),
            "Ten times the rows: time ratio": f"{large[name]['seconds'] / found['seconds']:.1f}",
            "Memory ratio": f"{large[name]['MB'] / found['MB']:.1f}",
        }
        for name, found in usual.items()
    ]
    yield "reading", rows


if __name__ == "__main__":
    run(files)
