"""Makes the calls of a notebook or a page of the manual do far less work, with the sampler that a user would get."""

import gc

import numpyro.infer
import pandas as pd
from xlogit import MixedLogit

import zoo.workflow.calibration
import zoo.workflow.fit
import zoo.workflow.plain_numpyro  # before its MCMC is replaced
import zoo.workflow.report
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.baskets.analysis.market import Market
from zoo.sampling import fitting, pilot

SAMPLERS = set()  # those that ran
_SHOPPERS = 6


def _sample_briefly(*arguments, _sample=zoo.workflow.fit.sample, **settings):
    SAMPLERS.add(settings.get("method"))
    short = {} if settings.get("method") == "normal_approximation" else {"warmup": 30}
    chains = {} if settings.get("sampler") == "chees" else {"chains": 2}
    no_target = dict.fromkeys(["target_ess", "max_draws", "max_seconds"])
    return _sample(*arguments, **settings | short | chains | no_target | {"draws": 30})


def _with_few_steps(*arguments, _as_asked=fitting._as_asked):
    """So short a warm-up can tune only the step."""
    plan = _as_asked(*arguments)
    SAMPLERS.add(plan.tuning.name)
    return plan._replace(tuning=plan.tuning._replace(max_tree_depth=3, adapt_mass=False))


def _overriding(function, **small):
    return lambda *arguments, **given: function(*arguments, **given | small)


def _few_groups(*, groups, _simulate=partners.simulate, **design):
    return _simulate(groups={size: min(count, 30) for size, count in groups.items()}, **design)


def _few_couples(_table=adoption.example_table):
    return _table().head(600)


def _few_shoppers(trips, *arguments, _read=baskets.read, **keywords):
    if isinstance(trips, pd.DataFrame) and "quantity" in trips:
        trips = trips[trips["household"].isin(trips.groupby("household")["quantity"].sum().nlargest(_SHOPPERS).index)]
    return _read(trips, *arguments, **keywords)


def _few_real_shoppers(households=None, _example=baskets.example):
    return _example(_SHOPPERS)


def _without_further_sets(*arguments, _sensitivity=zoo.sensitivity, **keywords):
    return _sensitivity(*arguments, **{"refit": "priors" in keywords} | keywords)


def _one_small_size(fit, quantity, households, _sample_size=zoo.sample_size, **keywords):
    return _sample_size(fit, quantity, [300], **keywords | {"simulations": 3, "offer": None})


def small_market(market, fit, horizon, budget, draws, trips, seed, _begin=Market.__init__):
    _begin(market, fit, horizon, budget, 4, 200, seed)


def shrink(replace=setattr):
    gc.set_threshold(100_000, 20, 50)  # as in conftest.py, which a notebook does not run
    for module in (zoo.workflow.fit, zoo.workflow.calibration):
        replace(module, "sample", _sample_briefly)
    replace(zoo, "calibrate", _overriding(zoo.calibrate, simulations=2))
    replace(zoo, "check", few_checks := _overriding(zoo.check, draws=10))
    replace(zoo.workflow.report, "check", few_checks)
    replace(zoo, "report", _overriding(zoo.report, refit=False))
    replace(zoo, "sensitivity", _without_further_sets)
    replace(zoo, "sample_size", _one_small_size)
    replace(zoo, "what_if", _overriding(zoo.what_if, draws=8, repeats=2))
    replace(baskets, "promotion_plan", _overriding(baskets.promotion_plan, draws=4, simulated=50, discounts=[0.1]))
    replace(fitting, "_as_asked", _with_few_steps)
    replace(numpyro.infer, "MCMC", _overriding(numpyro.infer.MCMC, num_warmup=5, num_samples=5))
    replace(MixedLogit, "fit", _overriding(MixedLogit.fit, n_draws=50))
    replace(adoption, "example_table", _few_couples)
    replace(baskets, "read", _few_shoppers)
    replace(baskets, "example", _few_real_shoppers)
    replace(baskets, "placebo", _overriding(baskets.placebo, households=_SHOPPERS))
    replace(baskets, "simulate", _overriding(baskets.simulate, households=_SHOPPERS, trips=30))
    replace(Market, "__init__", small_market)
    for rounds, count in {"_DESCENTS": 1, "_FEWEST_NORMAL_FITS": 2, "_MOST_NORMAL_FITS": 2, "_AVERAGED": 1}.items():
        replace(pilot, rounds, count)
    replace(audience, "simulate", _overriding(audience.simulate, viewers=150))
    replace(audience, "best_response", _overriding(audience.best_response, restarts=1, draws=4))
    replace(audience, "nash_schedules", _overriding(audience.nash_schedules, restarts=0, draws=4))
    replace(coviewing, "simulate", _overriding(coviewing.simulate, households=40))  # still a large hierarchy
    replace(partners, "simulate", _few_groups)
