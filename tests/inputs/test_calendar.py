"""Tariffs by season, weekday, holiday and hour."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.dispatch.hub import make_hub, vary_hub
from ies_ml.inputs.clock.calendar import Calendar, Window


def hub_on(periods, start="2025-07-03", hours=96, **time):
    grid = {"carrier": "power", "price_per_kwh": {"periods": periods}}
    return make_hub(
        {"time": {"start": start, "hours": hours, **time}, "carriers": ["power"], "supplies": {"grid": grid}}
    )


def prices(*arguments, **keywords):
    return hub_on(*arguments, **keywords).supplies["grid"].price_per_mwh


PEAK = [{"value": 0.2, "months": "jun-sep", "days": "mon-fri", "hours": "14:00-20:00"}, {"value": 0.1}]


@pytest.mark.parametrize(
    ("holidays", "dear_days"), [((), [0, 1]), ("US", [0]), (["2025-07-03"], [1]), (["DE", "2025-07-04"], [0])]
)
def test_a_holiday_is_not_a_weekday(holidays, dear_days):
    """The 3rd of July 2025 is a Thursday."""
    expected = np.full((4, 24), 100.0)
    expected[dear_days, 14:20] = 200
    assert prices(PEAK, holidays=holidays) == pytest.approx(expected.ravel())


def test_a_variant_keeps_the_holidays():
    changes = {"supplies": {"grid": {"price_per_mwh": {"periods": [{"value": 7, "days": "holidays"}, {"value": 1}]}}}}
    varied = vary_hub(hub_on(PEAK, holidays="US"), changes)
    assert varied.supplies["grid"].price_per_mwh.reshape(4, 24).mean(axis=1).tolist() == [1, 7, 1, 1]


def test_windows_follow_the_local_clock_across_its_change():
    periods = [{"value": 1, "hours": "02:00-03:00"}, {"value": 0}]
    assert prices(periods, "2025-10-26", 25, zone="Europe/Berlin").nonzero()[0].tolist() == [2, 3]
    assert not prices(periods, "2025-03-30", 23, zone="Europe/Berlin").any()


@pytest.mark.parametrize("seed", range(10))
def test_random_windows_against_a_loop_over_minutes(seed):
    rng = np.random.default_rng(seed)
    months, days = rng.integers(1, 13, 2), rng.integers(0, 7, 2)
    edges = 30 * rng.choice(48, 2, replace=False)
    names = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    window = Window(
        months=f"{months[0]}-{months[1]}",
        days=f"{names[days[0]]} to {names[days[1]]}",
        hours="-".join(f"{edge // 60}:{edge % 60:02}" for edge in edges),
    )

    def is_inside(time):
        return (
            (time.month - months[0]) % 12 <= (months[1] - months[0]) % 12
            and (time.weekday() - days[0]) % 7 <= (days[1] - days[0]) % 7
            and (60 * time.hour + time.minute - edges[0]) % 1440 < (edges[1] - edges[0]) % 1440
        )

    times = pd.date_range("2024-01-01", "2024-12-31", freq="17h")
    expected = [np.mean([is_inside(time), is_inside(time + pd.Timedelta(minutes=30))]) for time in times]
    assert Calendar(times, 1).share([window]).tolist() == expected


def test_a_season_has_both_its_ends_and_may_cross_the_new_year():
    days = pd.date_range("2024-01-01", "2024-12-31")
    inside = days[Calendar(days, 24).share([Window(dates="12-30 to 01-02, 02-29 to 03-01")]) == 1]
    assert inside.strftime("%m-%d").tolist() == ["01-01", "01-02", "02-29", "03-01", "12-30", "12-31"]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ([{"value": 1, "days": "mon-fri"}], "no period covers 2025-07-05 00:00, a Saturday"),
        ([{"value": 1}, {"value": 2, "days": "sat"}], "period 1 holds always"),
        ([{"value": 1, "days": "holidays"}, {"value": 2}], "Give holidays"),
        ([{"value": 1, "days": "1-5"}], "days has '1-5'"),
        ([{"value": 1, "months": "13"}], "months has '13'"),
        ([{"value": 1, "hours": "14:00"}], "Give a start and an end"),
        ([{"value": 1, "dates": "15-06 to 15-09"}], "Give month and day"),
        ([{"value": 1, "day": "mon"}], "days"),
        ([{"value": 1, "days": []}, {"value": 2}], "days"),
        ([], "no period covers"),
    ],
)
def test_a_wrong_tariff_is_named(periods, message):
    with pytest.raises(InputError, match=rf"supplies\.grid\.price_per_kwh.*{message}"):
        prices(periods)
