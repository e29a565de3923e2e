"""What stood on the shelf in each store and week, as averages over a product's items with fixed weights.

Bought or not, a product gets the same kind of price. What was paid for the one item chosen is lower than the
average more often than not, so using it for purchases alone would overstate the response to price.
"""

import numpy as np
import pandas as pd

from zoo.tables import Table, find_labels


def _by_visit(values: pd.Series, items: pd.DataFrame, visits: pd.DataFrame) -> np.ndarray:
    """Values indexed by item and some of (store, week), summed with the items' weights to (visit, product)."""
    keys = [name for name in values.index.names if name != "item"]
    rows = values.rename("value").reset_index()
    own = items.loc[rows["item"]]
    rows = rows.assign(product=own["code"].to_numpy(), value=rows["value"] * own["weight"].to_numpy())
    wide = rows.groupby([*keys, "product"])["value"].sum().unstack().reindex(columns=range(items["code"].max() + 1))
    wanted = pd.MultiIndex.from_frame(visits[keys]) if len(keys) > 1 else visits[keys[0]]
    return wide.reindex(wanted).fillna(0).to_numpy(dtype=float)


def prices(lines: pd.DataFrame, items: pd.DataFrame, visits: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """(visit, product), and the shares of the weight that came from the same store, other stores and other weeks."""
    paid = lines[lines["price"].notna() & lines["item"].isin(items.index)]
    local, weekly = (paid.groupby(keys)["price"].median() for keys in (["item", "store", "week"], ["item", "week"]))
    weeks = pd.Index(np.unique(visits["week"]), name="week")
    filled = {item: seen[item].reindex(weeks, method="nearest") for item, seen in weekly.groupby("item")}
    chain = pd.concat(filled, names=["item"])
    difference = local - weekly.reindex(local.index.droplevel("store")).to_numpy()
    same_store, same_week = (_by_visit(prices * 0 + 1, items, visits).mean() for prices in (local, weekly))
    price = _by_visit(chain, items, visits) + _by_visit(difference, items, visits)
    return price, np.diff([0, same_store, same_week, 1])


def prices_elsewhere(lines: pd.DataFrame, items: pd.DataFrame, visits: pd.DataFrame) -> np.ndarray:
    """(visit, product), from each item's mean price in the other stores that week, or else its usual price."""
    local = lines[lines["item"].isin(items.index)].groupby(["item", "store", "week"])["price"].median().dropna()
    usual = local.groupby("item").mean()
    change = local.sub(usual, level="item")
    weekly = change.groupby(["item", "week"])
    total = weekly.transform("sum")
    stores = weekly.transform("size")
    without_own_store = ((total - change) / (stores - 1)).where(stores > 1, 0.0)
    level = (usual * items["weight"]).groupby(items["code"]).sum().to_numpy()
    return (
        level + _by_visit(weekly.mean(), items, visits) + _by_visit(without_own_store - total / stores, items, visits)
    )


def instrument(table: Table, name: str, rows: pd.DataFrame, items: pd.DataFrame, visits: pd.DataFrame) -> np.ndarray:
    """(visit, product): a column that is filled in as prices are. `rows` has each row's item, store and week."""
    rows = rows.assign(price=table.numbers(name, missing_ok=True)).dropna(subset=["price", "week"])
    if len(lacking := items[~items.index.isin(rows["item"])]):
        problem = f"{len(lacking):,} items have no value in any week, among them one of {lacking['product'].iloc[0]!r}."
        table.fail(f"{problem} Give each item a value in at least one week.", name)
    return prices(rows, items, visits)[0]


def row_keys(table: Table, columns: dict[str, str], labels: dict[str, np.ndarray]) -> pd.DataFrame:
    """Each row's item, week and perhaps store, as the receipts number them. `columns` and `labels` are the user's."""
    keys = {}
    for role, column in columns.items():
        codes, own_labels = table.labels(column)
        keys[role] = find_labels(own_labels, labels[role])[codes]
        if (keys[role] < 0).all():
            table.fail(f"no {role} here is one of the receipts'. Write them as the receipts do.", column)
    index = pd.DataFrame(keys)
    index["week"] = np.where(index["week"] >= 0, labels["week number"][index["week"]], np.nan)
    return index


def promotions(
    table: Table, names: list[str], index: pd.DataFrame, items: pd.DataFrame, visits: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Each promotion as (visit, product). `index` is the table's `row_keys`."""
    used = (index["item"].isin(items.index) & index["week"].notna()).to_numpy()
    shares = {}
    for name in names:
        table.require(name, "Write 0 where there was no promotion.")
        values = pd.Series(table.numbers(name), pd.MultiIndex.from_frame(index))[used]
        shares[name] = _by_visit(values.groupby(level=list(index)).max(), items, visits)  # an item may be listed twice
    return shares
