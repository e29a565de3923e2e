"""The variance of a total over periods that are not independent."""


def cosines_for(periods: int) -> int:
    """How many of the slowest cosines to measure it by: the rule of Lazarus, Lewis, Stock and Watson (2018), or six."""
    return max(6, round(0.4 * periods ** (2 / 3)))
