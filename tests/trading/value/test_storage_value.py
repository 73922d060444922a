"""The learner of stored energy's value, on made-up prices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from ies_ml.errors import InputError
from ies_ml.optimize.store import Store
from ies_ml.trading.value.learner import StorageValue
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import best_power

STEP_H = 0.5
STOP = 48 * 14
QUICK = {"members": 2, "hidden": (16,), "rounds": 2, "steps": 40}


def made_up(days=22, **changes):
    """Prices with a dear spell at a random time of each day, which only the known column tells. The clock changes."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-10-10", periods=48 * days + 2, freq="30min", tz="Europe/Berlin")
    peak_h = rng.uniform(6, 22, 366)[index.day_of_year - 1]
    ahead = 40 + 80 * np.exp(-(((index.hour.to_numpy() - peak_h) / 1.5) ** 2))
    problem = ValueProblem(
        price=pd.Series(ahead + 4 * rng.standard_t(4, len(index)), index),
        known=pd.DataFrame({"ahead": ahead, "load_mw": rng.normal(5e4, 3e3, len(index))}, index),
        store=Store(1, 1, 2, 0, 0.9, 0.9),
        discharge_cost=10.0,
        charge_cost=1.0,
        discharges_below_zero=False,
        end_of_day_mwh=None,
        lead_steps=None,
    )
    return replace(problem, **changes)


PROBLEM = made_up()
END = len(PROBLEM.price)


def fit(problem, stop=STOP, **settings):
    return StorageValue(**QUICK | settings)._fit(problem, stop)


@cache
def model(lead_steps=None):
    return fit(replace(PROBLEM, lead_steps=lead_steps))


def powers(problem, values):
    stored_mwh, chosen = 0.0, []
    for row, price in zip(values.tolist(), problem.price.iloc[-len(values) :], strict=True):
        chosen.append(best_power(row, stored_mwh, price, problem, STEP_H))
        stored_mwh = problem.store.after(stored_mwh, max(-chosen[-1], 0), max(chosen[-1], 0), STEP_H)
    return np.array(chosen)


def changed_from(table, step):
    table = table.copy()
    table.iloc[step:] = 500 - 3 * table.iloc[step:]
    return table


def test_it_learns_to_sell_in_the_dear_spell():
    values = fit(PROBLEM, rounds=3, steps=200)._values(PROBLEM, STOP, END)
    power_mw, price = powers(PROBLEM, values), PROBLEM.price.to_numpy()[STOP:]
    profit = STEP_H * (power_mw @ price - 10 * power_mw.clip(0).sum() + power_mw.clip(max=0).sum())
    # By hand, a day sells 1.8 MWh at about 109 less 10, and buys 2.22 MWh at about 36 plus 1.
    assert profit / 8 > 0.75 * (1.8 * 99 - 2.22 * 37)
    assert (np.diff(values, axis=1) <= 0).all()


def test_the_values_anticipate_an_empty_battery_at_midnight():
    problem = replace(PROBLEM, end_of_day_mwh=0.0)
    is_late = problem.price.index.hour[STOP:] == 23
    bound, free = (fit(one, steps=200)._values(one, STOP, END)[is_late].mean() for one in (problem, PROBLEM))
    assert bound < (40 - 10) * 0.9 + 3 < free  # what a stored MWh sells for at night


@pytest.mark.parametrize(("money", "size"), [(1000, 1), (1, 1000), (0.001, 0.003)])
def test_units_do_not_change_the_decisions(money, size):
    other = replace(
        PROBLEM,
        price=money * PROBLEM.price,
        known=PROBLEM.known * [money, size],
        store=Store(size, size, 2 * size, 0, 0.9, 0.9),
        discharge_cost=10 * money,
        charge_cost=money,
    )
    values, expected = fit(other)._values(other, STOP, END), model()._values(PROBLEM, STOP, END)
    assert values / money == pytest.approx(expected, rel=1e-12)
    assert powers(other, values) / size == pytest.approx(powers(PROBLEM, expected), abs=1e-9)


@pytest.mark.parametrize("lead_steps", [None, 0, 3])
@pytest.mark.parametrize("time", ["10-25 00:30", "10-26 13:30", "10-26 14:00", "10-27 15:00", "10-28 23:30"])
def test_a_row_reads_all_that_is_out_and_nothing_else(lead_steps, time):
    problem = replace(PROBLEM, lead_steps=lead_steps)
    index = problem.price.index
    step = index.get_loc(pd.Timestamp(f"2024-{time}", tz=index.tz))
    first_unseen = step + 1 if lead_steps is None else step - lead_steps
    decided = index[step - (lead_steps or 0)]
    first_unknown = index.get_loc(decided.normalize() + pd.DateOffset(days=1 + (decided.hour >= 14)))

    def row(price_from, known_from):
        price, known = changed_from(problem.price, price_from), changed_from(problem.known, known_from)
        return model(lead_steps)._values(replace(problem, price=price, known=known), step, step + 1)[0]

    expected = model(lead_steps)._values(problem, 0, END)[step]
    assert np.array_equal(row(first_unseen, first_unknown), expected)
    assert not np.array_equal(row(first_unseen - 1, first_unknown), expected)
    assert not np.array_equal(row(first_unseen, first_unknown - 48), expected)


def test_rows_do_not_depend_on_which_others_are_asked_for_or_on_where_the_data_end():
    expected = model()._values(PROBLEM, 0, END)
    for start, stop in [(0, 1), (0, 48), (5, 60), (500, 530), (700, 700), (END - 1, END)]:
        assert np.array_equal(model()._values(PROBLEM, start, stop), expected[start:stop])
    shorter = replace(PROBLEM, price=PROBLEM.price[:STOP], known=PROBLEM.known[:STOP])
    assert np.array_equal(model()._values(shorter, 0, STOP - 48), expected[: STOP - 48])


def test_training_reads_nothing_from_its_end_on():
    other = replace(PROBLEM, price=changed_from(PROBLEM.price, STOP), known=changed_from(PROBLEM.known, STOP))
    assert np.array_equal(fit(other)._values(PROBLEM, STOP, END), model()._values(PROBLEM, STOP, END))
    assert model().trained_until_ == PROBLEM.price.index[STOP]


@pytest.mark.parametrize("columns", [[], ["ahead", "load_mw"]])
def test_gaps_blank_columns_and_no_columns_still_give_values(columns):
    price, known = PROBLEM.price.tz_convert(None), PROBLEM.known.assign(load_mw=np.nan).tz_convert(None)
    price.iloc[:60] = price.iloc[200:330] = price.iloc[STOP + 10 : STOP + 100] = np.nan
    known.iloc[STOP : STOP + 200] = np.nan
    problem = replace(PROBLEM, price=price, known=known[columns], end_of_day_mwh=1.0)
    fitted = fit(problem)
    assert np.isfinite(fitted._values(problem, 0, END)).all()
    doubts = " ".join(fitted._doubts(problem, STOP, END))
    assert ("load_mw is blank or constant" in doubts) == ("ahead is blank in 52 %" in doubts) == bool(columns)


def test_a_checkpoint_gives_the_same_values(tmp_path):
    for problem in (PROBLEM, replace(PROBLEM, known=PROBLEM.known[[]], lead_steps=2, end_of_day_mwh=1.0)):
        fitted = fit(problem, credit="Made up")
        fitted.save(tmp_path / "value.safetensors")
        loaded = StorageValue.load(tmp_path / "value.safetensors")
        assert np.array_equal(loaded._values(problem, STOP, END), fitted._values(problem, STOP, END))
        assert (loaded.trained_until_, loaded.credit) == (fitted.trained_until_, "Made up")


def test_training_takes_a_trainer_counts_its_rounds_and_has_a_report(tmp_path):
    counts = []
    trainer = {"max_steps": 3, "gradient_clip_val": 1.0}
    fitted = StorageValue(**QUICK)._fit(PROBLEM, STOP, trainer=trainer, progress=lambda *count: counts.append(count))
    assert counts == [(1, 2), (2, 2)]
    assert fitted.training_.loss["run"].tolist() == ["hindsight"] * 3 + ["policy 1"] * 3
    fitted.training_.write(tmp_path)
    assert "Trained on 14 days" in (tmp_path / "report.html").read_text("utf-8")


def test_a_model_serves_a_larger_battery_a_faded_one_and_columns_in_another_order():
    expected = model()._values(PROBLEM, STOP, END)
    larger = replace(PROBLEM, store=Store(50, 50, 100, 0, 0.9, 0.9), known=PROBLEM.known[["load_mw", "ahead"]])
    assert np.array_equal(model()._values(larger, STOP, END), expected)
    faded = replace(PROBLEM, store=Store(1, 1, 1.5, 0, 0.9, 0.9))
    assert model()._values(faded, STOP, END).mean() == pytest.approx(expected.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"price": PROBLEM.price[::2], "known": PROBLEM.known[::2]}, "step_min is 60, and was 30"),
        ({"known": PROBLEM.known[["ahead"]]}, "known is ahead, and was ahead, load_mw"),
        ({"store": Store(1, 1, 4, 0, 0.9, 0.9)}, "discharge_hours is 4, and was 2"),
        ({"store": Store(1, 1, 2, 0, 0.8, 0.9)}, "charge_efficiency is 0.8, and was 0.9"),
        ({"store": Store(0, 0, 2)}, "no power"),
        ({"discharge_cost": 30.0}, "discharge_cost is 30, and was 10"),
        ({"lead_steps": 0}, "lead_steps is 0, and was not set"),
        ({"end_of_day_mwh": 1.0}, "end_of_day_soc_pct is 50, and was not set"),
    ],
)
def test_a_problem_that_does_not_fit_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        model()._values(replace(PROBLEM, **changes), 0, 10)


def test_too_little_to_learn_from_is_refused():
    for stop, days in ((48 * 3, "3.0"), (0, "0.0")):
        with pytest.raises(InputError, match=f"needs 7 days of real-time prices, and there are {days}"):
            fit(PROBLEM, stop)
    with pytest.raises(InputError, match="price is 0 all through training"):
        fit(replace(PROBLEM, price=0 * PROBLEM.price.abs()))
    with pytest.raises(InputError, match="not fitted"):
        StorageValue()._values(PROBLEM, 0, 10)


def test_another_unit_raises_a_doubt():
    (short,) = model()._doubts(PROBLEM, STOP, END)
    assert "only 14 days" in short
    assert (
        "real-time prices are about 0.0" in model()._doubts(replace(PROBLEM, price=PROBLEM.price / 1e3), STOP, END)[1]
    )
    in_gw = replace(PROBLEM, known=PROBLEM.known / [1, 1000])
    assert "load_mw is about 5" in model()._doubts(in_gw, STOP, END)[1]
