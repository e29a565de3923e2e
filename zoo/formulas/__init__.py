"""Formulas in a table's columns, to design matrices."""

from zoo.formulas.designs import Design, Formula, check_rank, price_term

__all__ = ["Design", "Formula", "check_rank", "price_term"]
