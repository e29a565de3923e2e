"""Metropolis-within-Gibbs for audience in numba, under our default priors. It shares no likelihood code with zoo/.

Viewers, each show and each set of shared parameters take a random-walk step from their own information, adapted to
accept a quarter. Only the periods and weights that a step touches are recomputed. The population's means are drawn from
their conditionals. It needs a map, demographics, clock times, and days of one length with a lead-in.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from benchmarks.opponents.timed_chains import Allowance, run_for

PERSISTENCE = ("stay", "continuing", "sampling", "in_progress", "off_stay", "other_stay")
SCALES = ("off_taste_scale", "log_channels_scale")
_SWEEPS = 10
_PRIORS = {"stay": (1.5, 1.5), "continuing": (1, 1.5), "sampling": (0, 0.75), "in_progress": (0, 1)}
_PRIORS |= {"off_stay": (2.5, 1.5), "other_stay": (2, 1.5), "lead_in": (1, 2), "off_period": (2.5, 4)}
_PRIORS |= {"off_day": (0, 0.5), "show_location": (0, 0.35), "factor": (0, 0.2)}
_SLOPES = {"stay_slope": 0.2, "off_day_slope": 0.2, "off_hour_slope": 0.3}


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _chances(cells: np.ndarray, grid: tuple, choices: np.ndarray, tables: tuple, shared: tuple) -> np.ndarray:
    """(cell, viewer). A cell is a day and a position, and the first of a day includes its lead-in."""
    shows, under_way, second, hours, mid_hour = grid
    value, stay, other, other_kept, by_hour, by_day = tables
    continuing, sampling, in_progress, off_stay = shared[0]
    by_period = shared[1]
    lead_in = shared[2]
    channels = shows.shape[2]
    viewers = len(stay)
    found = np.zeros((len(cells), viewers))
    total = np.empty(viewers)
    rest = np.empty(viewers)
    for at in range(len(cells)):
        day, place = cells[at]
        before = choices[day, place]
        choice = choices[day, place + 1]
        chosen = found[at]
        hour = by_hour[hours[place]]
        daily = by_day[day]
        kept = other_kept[mid_hour[place]]
        lagged = place > 0
        for i in range(viewers):
            off = (
                by_period[place + 1] * hour[i] * daily[i] * (off_stay if lagged and before[i] == channels + 1 else 1.0)
            )
            unlisted = kept[i] if lagged and before[i] == channels else other[i]
            total[i] = off + unlisted
            chosen[i] = unlisted if choice[i] == channels else off
        for channel in range(channels):
            if shows[day, place, channel] >= 0:
                own = value[shows[day, place, channel]]
                late = under_way[day, place, channel]
                tuned = continuing * (sampling if second[day, place, channel] else 1.0) if late else 1.0
                joined = in_progress if late else 1.0
                for i in range(viewers):
                    weight = own[i] * (stay[i] * tuned if lagged and before[i] == channel else joined)
                    total[i] += weight
                    chosen[i] = weight if choice[i] == channel else chosen[i]
        if lagged:
            for i in range(viewers):
                chosen[i] /= total[i]
            continue
        rest[:] = 0.0
        for channel in range(channels):
            own = value[shows[day, 0, channel]]
            gain = 1.0 if shows[day, 0, channel] >= 0 else 0.0
            for i in range(viewers):
                extra = gain * own[i] * (stay[i] - 1)
                rest[i] += lead_in[channel] * (chosen[i] + extra * (choice[i] == channel)) / (total[i] + extra)
        listed = lead_in.sum()
        for i in range(viewers):
            off = hour[i] * daily[i]
            is_off = before[i] == channels + 1
            extra = by_period[1] * off * (off_stay - 1) if is_off else kept[i] - other[i]
            moved = (chosen[i] + extra * (choice[i] == channels + is_off)) / (total[i] + extra)
            joint = by_period[0] * off * moved if is_off else rest[i] + other[i] * moved
            chosen[i] = joint / (listed + other[i] + by_period[0] * off)
    return found


class Block(NamedTuple):
    parts: list[tuple[str, Any]]  # a site and an index into it
    tables: tuple[str, ...]  # that it changes
    cells: Any


class State:
    """`sites` are one draw of ours, with the viewers' tastes as `own`, (row, viewer), and the curvature's `factor`."""

    def __init__(self, data: Any, draw: dict[str, np.ndarray]) -> None:
        grid = data.grid
        self.covariates = data.covariates
        self.choices = data.choices
        assert grid.clock and (grid.observed == np.arange(len(grid.periods))).all() and (data.choices >= 0).all()
        slots = grid.slots()
        self.sites = {name: np.array(value, dtype=float, ndmin=1) for name, value in draw.items()}
        self.grid = (
            grid.show,
            slots.continuing.copy(),
            slots.sampling.copy(),
            slots.hour[0].copy(),
            slots.mid_hour[0].copy(),
        )
        self.sites["own"] = np.vstack([draw["ideal_point"].T, draw["off_taste"], draw["log_channels"]])
        self.sites["factor"] = np.linalg.cholesky(draw["curvature"])
        self.cells = np.argwhere(grid.period >= 0)
        self.tables = dict[str, np.ndarray]()
        self.priors = _PRIORS | {name: (0, sd / self.covariates.std(axis=1)) for name, sd in _SLOPES.items()}
        self.refresh(("value", "stay", "hour", "day"))
        self.logs = self.log_chances(slice(None))

    def values(self, shows: Any) -> np.ndarray:
        location = self.sites["show_location"][shows]
        constant = self.sites["show_appeal"][shows] - (location**2).sum(axis=-1)
        return np.exp(np.column_stack([2 * location, constant, -np.ones(len(constant))]) @ self.tables["viewer"])

    def refresh(self, names: tuple[str, ...]) -> None:
        sites = self.sites
        tables = self.tables
        first = np.zeros(self.covariates.shape[1])
        if "value" in names:
            point = sites["own"][:-2]
            tables["viewer"] = np.vstack([point, first + 1, ((sites["factor"].T @ point) ** 2).sum(axis=0)])
            tables["value"] = self.values(slice(None))
        if "stay" in names:
            tables["stay"], tables["other"] = np.exp(
                [sites["stay"] + sites["stay_slope"] @ self.covariates, sites["own"][-1]]
            )
            other = tables["other"]
            pull = np.exp(sites["other_stay"])[:, None] * tables["stay"]
            tables["kept"] = np.where((other < 1) & (pull < 1), other * pull, other - 1 + pull)
        if "hour" in names:
            tables["hour"] = np.exp(np.vstack([first, sites["off_hour_slope"].T @ self.covariates]))
        if "day" in names:
            later = sites["off_day"][:, None] + sites["off_day_slope"].T @ self.covariates
            tables["day"] = np.exp(np.vstack([first, later]) + sites["own"][-2])

    def log_chances(self, cells: Any) -> np.ndarray:
        tables = tuple(self.tables[name] for name in ("value", "stay", "other", "kept", "hour", "day"))
        flow = tuple(np.exp(self.sites[name][0]) for name in PERSISTENCE[1:5])
        shared = flow, np.exp(self.sites["off_period"]), np.exp(self.sites["lead_in"])
        return np.log(_chances(self.cells[cells], self.grid, self.choices, tables, shared))

    def blocks(self) -> list[Block]:
        day, place = self.cells.T
        every = slice(None)
        found = [
            Block(
                [("show_location", np.s_[at]), ("show_appeal", np.s_[at : at + 1])],
                (),
                (self.grid[0] == at).any(2).ravel(),
            )
            for at in range(len(self.sites["show_appeal"]))
        ]
        for at in range(day.max()):
            found.append(
                Block([("off_day", np.s_[at : at + 1]), ("off_day_slope", np.s_[:, at])], ("day",), day == at + 1)
            )
        for at in range(self.grid[3].max()):
            found.append(Block([("off_hour_slope", np.s_[:, at])], ("hour",), self.grid[3][place] == at + 1))
        found += [Block([("off_period", np.s_[at + 1 : at + 2])], (), place == at) for at in range(1, place.max() + 1)]
        return [
            *found,
            Block([("off_period", np.s_[:2]), ("lead_in", every)], (), place == 0),
            Block([(name, every) for name in PERSISTENCE], ("stay",), every),
            Block([("stay_slope", every)], ("stay",), every),
            Block([("factor", every)], ("value",), every),
        ]

    def read(self, block: Block) -> np.ndarray:
        return np.concatenate([self.sites[name][at].ravel() for name, at in block.parts])

    def prior(self, block: Block) -> np.ndarray:
        """Each entry's mean and SD."""
        known = self.priors | {"show_appeal": (self.sites["show_appeal_mean"][0], 0.75)}
        each = [np.broadcast_arrays(*known[name], self.sites[name][at].ravel())[:2] for name, at in block.parts]
        return np.concatenate(each, axis=1)

    def attempt(self, block: Block, point: np.ndarray) -> tuple[np.ndarray, Callable[[], None]]:
        """Move there. Returns the cells' new logs, and a way back."""
        old = [self.sites[name][at].copy() for name, at in block.parts]
        tables = dict(self.tables)
        show = None
        for (name, at), value in zip(block.parts, old, strict=True):
            self.sites[name][at] = point[: value.size].reshape(value.shape)
            point = point[value.size :]
        if block.parts[0][0] == "show_location":
            show = block.parts[1][1]
            row = tables["value"][show].copy()
            tables["value"][show] = self.values(show)
        self.refresh(block.tables)

        def undo() -> None:
            for (name, at), value in zip(block.parts, old, strict=True):
                self.sites[name][at] = value
            self.tables = tables
            if show is not None:
                tables["value"][show] = row

        return self.log_chances(block.cells), undo

    def viewers(self) -> Block:
        return Block([("own", slice(None))], ("value", "stay", "day"), slice(None))

    def population(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (row, viewer)'s mean and SD."""
        sites = self.sites
        sd = np.ones(self.sites["own"].shape)
        mean = (
            np.c_[sites["ideal_point_slope"], sites["off_taste_slope"], sites["log_channels_slope"]].T @ self.covariates
        )
        mean[-1] += sites["log_channels_mean"]
        sd[-2] = sites["off_taste_scale"]
        sd[-1] = sites["log_channels_scale"] * np.exp(sites["log_channels_spread"] @ self.covariates)
        return mean, sd


def _roots(state: State, blocks: list[Block]) -> tuple[list[np.ndarray], np.ndarray]:
    """Proposals' factors: from viewers' scores for a block, and from each viewer's own Hessian."""

    def rise(block: Block, step: np.ndarray) -> np.ndarray:
        logs, undo = state.attempt(block, state.read(block) + 1e-4 * step.ravel())
        undo()
        return (logs - state.logs[block.cells]).sum(axis=0) / 1e-4

    found = []
    rows, viewers = state.sites["own"].shape
    for block in blocks:
        scores = np.array([rise(block, unit) for unit in np.eye(len(state.read(block)))])
        found.append(np.linalg.cholesky(np.linalg.inv(scores @ scores.T + np.diag(state.prior(block)[1] ** -2.0))))
    units = np.eye(rows)[..., None] * np.ones(viewers)
    hessian = np.empty((viewers, rows, rows))
    alone = [rise(state.viewers(), unit) for unit in units]
    for a, b in itertools.combinations_with_replacement(range(rows), 2):
        hessian[:, a, b] = hessian[:, b, a] = (alone[a] + alone[b] - rise(state.viewers(), units[a] + units[b])) / 1e-4
    values, axes = np.linalg.eigh(hessian)
    precision = (axes * np.maximum(values, 0)[:, None]) @ axes.mT + np.eye(rows) / state.population()[1].T[
        ..., None
    ] ** 2
    return found, np.linalg.cholesky(np.linalg.inv(precision))


def _move_block(state: State, block: Block, root: np.ndarray, rng: np.random.Generator) -> bool:
    mean, sd = state.prior(block)
    old = state.read(block)
    logs, undo = state.attempt(block, new := old + root @ rng.normal(size=len(old)))
    gain = logs.sum() - state.logs[block.cells].sum() + (((old - mean) ** 2 - (new - mean) ** 2) / sd**2).sum() / 2
    if accepted := bool(rng.exponential() > -gain):
        state.logs[block.cells] = logs
    else:
        undo()
    return accepted


def _move_viewers(state: State, roots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mean, sd = state.population()
    old = state.sites["own"].copy()
    new = old + np.einsum("irs,si->ri", roots, rng.normal(size=old.shape))
    tables = dict(state.tables)
    logs, _ = state.attempt(state.viewers(), new.ravel())
    gain = (logs - state.logs).sum(axis=0) + (((old - mean) ** 2 - (new - mean) ** 2) / sd**2).sum(axis=0) / 2
    accepted = rng.exponential(size=len(gain)) > -gain
    state.sites["own"], state.logs = np.where(accepted, new, old), np.where(accepted, logs, state.logs)
    state.tables = {name: np.where(accepted, table, tables[name]) for name, table in state.tables.items()}
    return accepted


def _move_population(state: State, rng: np.random.Generator) -> None:
    sites = state.sites
    covariates = state.covariates
    sd = state.population()[1]
    own = sites["own"]
    spread = covariates.std(axis=1)
    full = np.vstack([np.ones(covariates.shape[1]), covariates])

    def regression(design: np.ndarray, outcome: np.ndarray, noise: Any, mean: Any, prior: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky(design / noise**2 @ design.T + np.diag(prior**-2.0))
        pull = np.linalg.solve(root, design / noise**2 @ outcome + mean / prior**2)
        return np.linalg.solve(root.T, pull + rng.normal(size=pull.shape))

    sites["ideal_point_slope"] = np.array([regression(covariates, each, 1.0, 0, 0.3 / spread) for each in own[:-2]]).T
    sites["off_taste_slope"] = regression(covariates, own[-2], sd[-2], 0, 0.4 / spread)
    found = regression(full, own[-1], sd[-1], np.r_[1.5, 0 * spread], np.r_[0.5, 0.5 / spread])
    sites["log_channels_mean"] = found[:1]
    sites["log_channels_slope"] = found[1:]
    appeal = sites["show_appeal"]
    sites["show_appeal_mean"] = regression(np.ones((1, len(appeal))), appeal, 0.75, 1.5, np.array([3.0]))
    squares = (own - state.population()[0])[-2:] ** 2

    def log_sds(point: np.ndarray, design: np.ndarray, squares: np.ndarray, prior: float) -> np.ndarray:
        """Metropolis steps on the log of a half-normal scale and on its slopes."""

        def density(at: np.ndarray) -> float:
            log_sd = at @ design
            slopes = at[1:] * spread[: len(at) - 1] / 0.15
            return (
                at[0]
                - (np.exp(at[0]) / prior) ** 2 / 2
                - slopes @ slopes / 2
                - (log_sd + squares * np.exp(-2 * log_sd) / 2).sum()
            )

        root = np.linalg.cholesky(np.linalg.inv(2 * design @ design.T)) * 2.38 / np.sqrt(len(point))
        now = density(point)
        for _ in range(2 + len(point) // 2):
            if rng.exponential() > now - (there := density(moved := point + root @ rng.normal(size=len(point)))):
                point = moved
                now = there
        return point

    sites["off_taste_scale"] = np.exp(log_sds(np.log(sites["off_taste_scale"]), full[:1], squares[0], 1.0))
    found = log_sds(np.r_[np.log(sites["log_channels_scale"]), sites["log_channels_spread"]], full, squares[1], 1.5)
    sites["log_channels_scale"] = np.exp(found[:1])
    sites["log_channels_spread"] = found[1:]


def measured(sites: dict[str, np.ndarray]) -> np.ndarray:
    """What does not depend on the axes: persistence, scales and distances."""
    return np.concatenate([*(np.ravel(sites[name]) for name in (*PERSISTENCE, *SCALES)), pdist(sites["show_location"])])


def measured_in(posterior: Any) -> np.ndarray:
    sites = {name: posterior[name].values for name in (*PERSISTENCE, *SCALES, "show_location")}
    shape = sites["stay"].shape
    return np.array([measured({name: site[at] for name, site in sites.items()}) for at in np.ndindex(shape)]).reshape(
        *shape, -1
    )


def metropolis_within_gibbs(data: Any, starts: list[dict], seed: int, seconds: float | Allowance) -> np.ndarray:
    """(chain, draw, what is measured), from a draw of ours for each chain."""

    def chain(index: int, adapting: Callable[[], bool]) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, index])
        state = State(data, starts[index])
        roots, own_roots = _roots(state, blocks := state.blocks())
        stretch = 2.38 / np.sqrt([len(root) for root in roots])
        own_stretch = np.ones(len(own_roots))
        for round_ in itertools.count(1):
            accepted = np.zeros(len(blocks))
            own_accepted = np.zeros(len(own_roots))
            for _ in range(_SWEEPS):
                own_accepted += _move_viewers(state, own_stretch[:, None, None] * own_roots, rng)
                accepted += [
                    _move_block(state, *each, rng)
                    for each in zip(blocks, map(np.multiply, stretch, roots), strict=True)
                ]
                _move_population(state, rng)
            rate = adapting() / round_**0.7
            stretch *= np.exp(rate * (accepted / _SWEEPS - 0.28))
            own_stretch *= np.exp(rate * (own_accepted / _SWEEPS - 0.28))
            yield measured(state.sites)[None]

    with threadpool_limits(1):
        return run_for(chain, len(starts), seconds)
