"""Run before a notebook or a page of the manual, so that the same calls do far less work."""

import zoo.workflow.calibration
import zoo.workflow.fit
from zoo import audience, coviewing, partners
from zoo.inference import pilot


def _sample_briefly(*arguments, _sample=zoo.workflow.fit.sample, **settings):
    short = {} if settings.get("method") == "svi" else {"warmup": 30, "max_tree_depth": 4}
    return _sample(*arguments, **settings | short | {"chains": 2, "draws": 30})


def _overriding(function, **small):
    return lambda *arguments, **given: function(*arguments, **given | small)


def _few_groups(*, groups, _simulate=partners.simulate):
    return _simulate(groups={size: min(count, 30) for size, count in groups.items()})


zoo.workflow.fit.sample = zoo.workflow.calibration.sample = _sample_briefly
pilot._DESCENTS, pilot._NORMAL_FITS, pilot._AVERAGED = 2, 4, 1
audience.simulate = _overriding(audience.simulate, viewers=150)
audience.best_response = _overriding(audience.best_response, restarts=1, draws=4)
audience.nash_schedules = _overriding(audience.nash_schedules, restarts=0, draws=4)
coviewing.simulate = _overriding(coviewing.simulate, households=30)
partners.simulate = _few_groups
