import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import audience
from zoo.audience.data.reading import rebuild

PERIODS = ["23:30", "23:45", "0:00", "0:15"]
SCHEDULE = pd.DataFrame(
    [(day, period, "A", show) for day in ("Tue", "Fri") for period, show in zip(PERIODS[1:], "xxy", strict=True)]
    + [("Tue", period, "B", "z") for period in PERIODS[1:]],
    columns=["day", "period", "channel", "show"],
)
VIEWING = pd.DataFrame(
    [
        (viewer, day, period, channel)
        for viewer, day, evening in [
            (1, "Tue", "on A B off"),
            (1, "Fri", "A A other off"),
            (2, "Fri", "off off off off"),
        ]
        for period, channel in zip(PERIODS, evening.split(), strict=True)
    ],
    columns=["viewer", "day", "period", "channel"],
)
VIEWERS = pd.DataFrame({"viewer": [2, 1], "age": [50, 30], "weight": [3, 1]})


def read(viewing=VIEWING, schedule=SCHEDULE, **options):
    return audience.read(viewing, schedule=schedule, **options)


def changed(table, row, **values):
    table = table.copy()
    table.loc[row, list(values)] = list(values.values())
    return table


def test_an_evening_past_midnight_in_any_order_of_rows():
    data = read(VIEWING.sample(frac=1, random_state=0), SCHEDULE[::-1], viewers=VIEWERS, demographics="age")
    for each in (data, rebuild(data.record)):
        assert list(each.grid.days) == ["Tue", "Fri"] and list(each.grid.periods) == [
            "23:30",
            "23:45",
            "00:00",
            "00:15",
        ]
        assert each.choices.T.tolist() == [[[4, 0], [0, 0], [1, 2], [3, 3]], [[-1, 3]] * 4]
        assert each.covariates.tolist() == [[-10, 10]] and each.weights.tolist() == [0.25, 0.75]
    slots = data.grid.slots()
    assert slots.continuing[0].T.tolist() == [[False, True, False], [False, True, True]]
    assert np.argwhere(slots.sampling).tolist() == [[0, 1, 1]]
    assert slots.hour[0].tolist() == [0, 1, 1] and slots.mid_hour[0].tolist() == [1, 0, 1]
    for said in (
        "watched by nobody, so their place is the prior's ('y')",
        "2 shows air more",
        "1 viewers watch no",
        "1 viewers are missing",
    ):
        assert said in repr(data)


def test_episodes_separate_airings_back_to_back():
    data = read(schedule=SCHEDULE.assign(episode=[1, 2, None, 3, 3, None, None, None, None]))
    for each in (data, rebuild(data.record)):
        assert each.grid.slots().continuing[..., 0].tolist() == [[False] * 3, [False, True, False]]


def test_numbered_periods_and_a_day_without_a_lead_in():
    numbers = dict(zip(PERIODS, range(4), strict=True))
    viewing = VIEWING[(VIEWING["day"] == "Tue") | (VIEWING["period"] != "23:30")]
    data = read(*(table.assign(period=table["period"].map(numbers)) for table in (viewing, SCHEDULE)))
    assert data.grid.lead_in.tolist() == [0, -1] and len(data.grid.hours) == 1 and "no hourly terms" in repr(data)


def test_incomplete_days_are_dropped_only_on_request():
    data = read(changed(VIEWING, 2, channel=None), drop_missing=True)
    assert "1 of 3 viewers' days" in repr(data) and not data.days_seen[0].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"viewing": changed(VIEWING, 5, channel="B")}, "row 5.*'B' has no show on Fri at 23:45. Add it"),
        ({"viewing": changed(VIEWING, 5, channel="C")}, "row 5.*'C' has no schedule.*'other'"),
        ({"viewing": changed(VIEWING, 5, channel="on")}, "row 5.*only for a lead-in"),
        ({"viewing": changed(VIEWING, 5, channel=None)}, "row 5.*missing.*drop_missing"),
        ({"viewing": VIEWING.drop(6)}, "rows 4, 5, 7.*viewer 1 has no row for '00:00'.*drop_missing"),
        ({"viewing": changed(VIEWING, 6, period="0:15")}, "rows 6, 7.*same viewer and day and period"),
        ({"schedule": changed(SCHEDULE, 6, channel="A")}, "rows 0, 6.*one show at a time"),
        ({"schedule": changed(SCHEDULE, 6, channel="off")}, "row 6.*reserved"),
        ({"schedule": changed(SCHEDULE, 6, period="22:00")}, "row 6.*no such period"),
        ({"schedule": changed(SCHEDULE, 6, day="Sat")}, "row 6.*not a day"),
        ({"schedule": SCHEDULE[SCHEDULE["day"] == "Tue"]}, "no show on 'Fri'"),
        ({"schedule": SCHEDULE.assign(category=list("aabaabccd"))}, "rows 6, 7, 8.*more than one category"),
        ({"viewers": VIEWERS[:1]}, "viewer 1 has no row"),
        ({"viewers": changed(VIEWERS, 1, weight=0)}, "row 1.*above zero"),
        ({"demographics": "age"}, "viewers="),
        ({"off": "other"}, "a label each"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(zoo.InputError, match=message):
        read(**options)


def test_held_out_viewers_are_coded_like_the_rest(data):
    kept, held = audience.hold_out(data, 0.2)
    assert len(held.viewers) == 600 and not set(held.viewers) & set(kept.viewers)
    np.testing.assert_allclose(kept.covariates.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(
        held.covariates[:, 0] - kept.covariates[:, 0], data.covariates[:, 4] - data.covariates[:, 0]
    )
