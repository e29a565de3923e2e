"""When sampling ends: at the draws asked for, at convergence, or at a limit. Divergences make it begin again."""

import math
import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from zoo.results.mixing import R_HAT_LIMIT, flattened, frozen_chains, mixing, smallest_ess
from zoo.sampling.chains import Chains, Sample
from zoo.sampling.problem import Problem
from zoo.sampling.progress import Progress
from zoo.sampling.settings import USUAL_DRAWS, Settings

_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.2, 2.0  # of the draws, from one look at the chains to the next
_TIMED_DRAWS = 10  # these are taken whatever the time, and show how long a draw takes
_DRAWS_BETWEEN_LOOKS = 200  # for divergences, so that few draws are wasted on steps that are too long
_SHORTER = 0.6
_MOST_RESTARTS = 4
# The plain call's limit: so many seconds, or so many times what its warm-up and the usual draws take if that is more.
_LEAST_SECONDS, _TIMES_THE_FIRST_RUN = 900.0, 4.0


class _Shortfall(NamedTuple):
    ess: float
    r_hat: float
    frozen: int

    @classmethod
    def of(cls, problem: Problem, kept: Sample, superchains: int | None) -> "_Shortfall":
        draws = flattened(problem.population(kept.sites))
        table = mixing(draws, superchains)
        has_r_hat = len(kept.statistics["lp"]) > 1
        r_hat = table["r_hat"].fillna(np.inf).max() if has_r_hat else 1.0
        return cls(smallest_ess(table).min(), r_hat, len(frozen_chains(draws)))

    def growth(self, target_ess: float) -> float | None:
        """The factor on the draws that should do, or None if they do already. R-hat nears 1 as one over the draws."""
        if self.ess >= target_ess and self.r_hat < R_HAT_LIMIT:
            return None
        wanted = max(target_ess / max(self.ess, 1), math.sqrt(max(self.r_hat - 1, 0) / (R_HAT_LIMIT - 1)))
        return float(np.clip(_MARGIN * wanted, _LEAST_GROWTH, _MOST_GROWTH))


class _Clock:
    """Draws within the limit of time. `began` is the time of the call."""

    def __init__(self, chains: Chains, settings: Settings, began: float) -> None:
        self.limit = settings.max_seconds or math.inf
        self._chains = chains
        self._settings = settings
        self._began = began
        self._sampling_began = time.perf_counter()
        self._seconds_a_draw = 0.0

    def _agreed(self, count: int) -> int:
        """Processes' clocks differ, and all must take the same steps."""
        if self._chains.target.mesh is None or jax.process_count() == 1:
            return count
        return int(multihost_utils.broadcast_one_to_all(np.int32(count)))

    def _draws_left(self) -> float:
        return (self._began + self.limit - time.perf_counter()) / max(self._seconds_a_draw, 1e-9)

    def _timed(self, done: int, more: int) -> None:
        before = time.perf_counter()
        self._chains.draw(done + more)
        self._seconds_a_draw = (time.perf_counter() - before) / more

    def draw(self, done: int, wanted: int) -> int:
        """Sample from `done` toward `wanted` draws a chain, and return how many there was time for."""
        settings = self._settings
        if settings.max_seconds is None and (wanted <= settings.first_draws or not settings.is_plain):
            self._timed(done, wanted - done)
            if settings.is_plain and math.isinf(self.limit):
                first_run = self._sampling_began - self._began + USUAL_DRAWS * self._seconds_a_draw
                self.limit = max(_LEAST_SECONDS, round(_TIMES_THE_FIRST_RUN * first_run))
            return wanted
        # Chains may be waiting for a core, so all advance in rounds, each of which should take half of the time left.
        more = _TIMED_DRAWS
        done = max(done, min(wanted, self._agreed(self._chains.saved)))  # which take no time
        while done < wanted:
            if done:
                more = self._agreed(int(np.clip(self._draws_left() / 2, 0, 10 * max(more, _TIMED_DRAWS))))
            if not (more := min(more, wanted - done)):
                break
            self._timed(done, more)
            done += more
        return done

    def has_time_to_restart(self, draws: int, attempt: int) -> bool:
        return bool(self._agreed(self._draws_left() > draws / _SHORTER or self._chains.has_restarted(attempt)))


def until_enough(
    problem: Problem, chains: Chains, settings: Settings, shown: Progress, began: float
) -> tuple[Sample, dict[str, Any]]:
    """The draws, and for the record any limit that cut them short and any that were set aside."""
    clock = _Clock(chains, settings, began)
    target_ess = settings.wanted_ess
    set_aside: list[dict[str, int]] = []

    def finished(stopped_by: str | None) -> tuple[Sample, dict[str, Any]]:
        seconds = None if math.isinf(clock.limit) else clock.limit
        is_open_ended = target_ess is not None and settings.max_draws is None
        return chains.draw(max(count, chains.saved)) if is_open_ended else kept, {
            "stopped_by": stopped_by,
            "max_seconds": seconds,
            "set_aside": set_aside,
        }

    count = 0
    wanted = settings.first_draws
    while True:
        goal = wanted if target_ess is None else min(wanted, count + _DRAWS_BETWEEN_LOOKS)
        count = clock.draw(count, goal)
        kept = chains.draw(count)
        if target_ess is None:
            return finished("max_seconds" if count < wanted else None)

        is_time_to_judge = count == wanted or count < goal
        shortfall = _Shortfall.of(problem, kept, chains.tuning.superchains) if is_time_to_judge else None
        faults = {
            "divergences": int(kept.statistics["diverging"].sum()),
            "frozen": shortfall.frozen if shortfall else 0,
        }
        may_restart = any(faults.values()) and len(set_aside) < _MOST_RESTARTS
        if may_restart and clock.has_time_to_restart(wanted, len(set_aside) + 1):
            set_aside.append({"draws": count, **faults})
            chains.restart(len(set_aside), _SHORTER)
            cause = f"{faults['divergences']} diverged" if faults["divergences"] else "some chains did not move"
            shown.say(f"In {count:,} draws a chain, {cause}. Beginning again with shorter steps.")
            count = 0
            wanted = settings.first_draws
            shown.expect(settings.chains * wanted, "Sampling again", afresh=True)
            continue
        if shortfall is None:
            continue

        if (growth := shortfall.growth(target_ess)) is None:
            return finished(None)
        if count < wanted or count >= settings.most_draws:
            return finished("max_seconds" if count < wanted else "max_draws")
        wanted = min(settings.most_draws, math.ceil(growth * count))
        shown.say(
            f"After {count:,} draws a chain the smallest ESS is {shortfall.ess:,.0f}, and the largest R-hat is "
            f"{shortfall.r_hat:.3f}. Taking {wanted - count:,} more."
        )
        shown.expect(settings.chains * (wanted - count), "Sampling on")
