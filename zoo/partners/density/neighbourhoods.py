"""The small sets of members over which a large group's likelihood is approximated.

The hard part of the likelihood is Q(N), the chance that no set among those who did not buy, N, could sustain itself.
With the members in an order, Q(N) is the product over them of Q(j and all earlier ones) / Q(all earlier ones). As in
Vecchia (1988), a few nearby members stand in for all the earlier ones. One who has more earlier partners than that
gets a ratio for each handful of them. No ratio exceeds 1, and every link is counted once.
"""

from collections import Counter

import numpy as np


def _nearest(chosen: list[int], others: np.ndarray, links: np.ndarray, size: int) -> list[int]:
    """Add, up to `size`, whoever of the `others` has the most links to those chosen so far."""
    while len(chosen) < size:
        ties = others * links[chosen].sum(axis=0)
        ties[chosen] = 0
        if not ties.any():
            break
        chosen = [*chosen, int(ties.argmax())]
    return chosen


def neighbourhoods(links: np.ndarray, size: int) -> dict[tuple[int, ...], int]:
    """Sets of 2 to `size` members, each with the power to which its Q is raised."""
    powers = Counter[tuple[int, ...]]()
    earlier = np.zeros(len(links), dtype=bool)
    for _ in links:
        # Taking next whoever has the most earlier partners keeps close friends together.
        member = int(np.where(earlier, -1, links[:, earlier].sum(axis=1)).argmax())
        partners = earlier & links[member]
        while partners.any():
            near = _nearest([member], partners, links, size)
            partners[near] = False
            near = _nearest(near, earlier & ~links[member], links, size)
            powers[tuple(sorted(near))] += 1
            powers[tuple(sorted(near[1:]))] -= 1
        earlier[member] = True
    return {members: power for members, power in powers.items() if power and len(members) > 1}
