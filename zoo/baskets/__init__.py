"""Whole packs and household stocks: does milk sell cereal more than cereal sells milk?"""

from zoo.baskets.analysis.discounts import best_discounts
from zoo.baskets.analysis.plots import (
    plot_borrowing,
    plot_discounts,
    plot_elasticities,
    plot_identification,
    plot_order_probabilities,
    plot_population,
    plot_promotion_spillover,
    plot_slutsky,
    plot_stock_paths,
)
from zoo.baskets.analysis.responses import elasticities, promotion_spillover, slutsky
from zoo.baskets.analysis.stocks import identification, order_probabilities, stock_paths
from zoo.baskets.analysis.unrelated_categories import Placebo, placebo
from zoo.baskets.data.example import example, example_receipts
from zoo.baskets.data.reading import hold_out, read
from zoo.baskets.data.receipts import from_receipts
from zoo.baskets.density.packs import quantity_log_prob
from zoo.baskets.likelihood import utility
from zoo.baskets.model import model
from zoo.baskets.planning.plan import promotion_plan
from zoo.baskets.simulate import simulate

__all__ = [
    "Placebo",
    "best_discounts",
    "elasticities",
    "example",
    "example_receipts",
    "from_receipts",
    "hold_out",
    "identification",
    "model",
    "order_probabilities",
    "placebo",
    "plot_borrowing",
    "plot_discounts",
    "plot_elasticities",
    "plot_identification",
    "plot_order_probabilities",
    "plot_population",
    "plot_promotion_spillover",
    "plot_slutsky",
    "plot_stock_paths",
    "promotion_plan",
    "promotion_spillover",
    "quantity_log_prob",
    "read",
    "simulate",
    "slutsky",
    "stock_paths",
    "utility",
]
