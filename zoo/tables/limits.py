"""Size limits, checked before the work that they guard."""

from zoo.errors import InputError

LIMITS = {"bytes": 2 * 1024**3, "rows": 20_000_000, "columns": 5_000, "terms": 500, "cells": 100_000_000}


def check_size(name: str, unit: str, size: int, remedy: str = "Keep only the rows and columns you need.") -> None:
    if size > LIMITS[unit]:
        raise InputError(f"{name}: {size:,} {unit} is over the limit of {LIMITS[unit]:,}. {remedy}")
