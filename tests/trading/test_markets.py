"""Days that are small enough to work out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_ml.battery import LifeModel
from ies_ml.forecast import Scenarios
from ies_ml.trading import Order, Policy, backtest, bid
from tests.trading.sites import DAY, WEAR, Scripted, day_of, exact, make_case, run_exact, run_policy

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
CHEAP_THEN_DEAR = day_of(50, h3=10, h18=100)


def hourly(**by_hour):
    return day_of(0, **by_hour)[24:]


def profit(result, name="strategy"):
    assert result.summary["max_violation"] < 1e-7
    return result.summary["profit"][name]


def accounts(result):
    return {name: round(value, 6) for name, value in result.summary["by_market"]["strategy"].items() if value}


def test_a_cycle_pays_its_losses_its_wear_and_its_fees(tmp_path):
    case = make_case(
        tmp_path,
        CHEAP_THEN_DEAR,
        LOSSY | {"capacity_mwh": 0.9, "wear_per_mwh": 10},
        day_ahead={"price": "price", "fee_per_mwh": 1},
        connection={"import_fee_per_mwh": 2, "export_fee_per_mwh": 3},
    )
    result = run_exact(case)
    assert accounts(result) == {"day_ahead": 81 - 10, "fees": round(-1.81 - 2 - 2.43, 6), "wear": -8.1}
    assert profit(result, "hindsight") == pytest.approx(56.66)
    assert profit(result, "naive") == 0  # The day before was flat.
    schedule = result.tables["schedule"].set_index("time")
    assert schedule.loc[f"{DAY} 03:00", ["charge_mw", "discharge_mw", "stored_mwh"]].tolist() == [1, 0, 0.9]
    assert schedule.loc[f"{DAY} 18:00", ["charge_mw", "discharge_mw", "stored_mwh"]].tolist() == [0, 0.81, 0]


def test_a_full_battery_cannot_burn_energy_at_a_negative_price(tmp_path):
    battery = LOSSY | {"end_of_day_soc_pct": 100}
    result = run_exact(make_case(tmp_path, day_of(500, h0=-50), battery))
    assert (profit(result), profit(result, "hindsight")) == (0, 0)


def test_a_long_spell_of_negative_prices_is_rounded_and_says_so(tmp_path):
    result = run_exact(make_case(tmp_path, np.full(48, -100.0), LOSSY | {"capacity_mwh": 0.9}))
    # Twelve turns of buying 1 MWh and giving 0.81 back. The bound shares each hour between the two.
    assert profit(result, "hindsight") == pytest.approx(12 * 19)
    assert result.summary["status"] == "feasible"
    assert result.summary["gap"] == pytest.approx(1 - 12 * 19 / (24 * 19 / 1.81), abs=0.02)
    assert "rounded" in result.summary["notes"][0]


def test_the_naive_policy_bids_on_the_mean_of_28_days(tmp_path):
    prices = np.full((30, 24), 50.0)
    prices[0, 1] = -5000  # 29 days before
    prices[1, [3, 18]] = 22, 78
    prices[29, [1, 3, 18]] = 0, 40, 70
    case = make_case(tmp_path, prices.ravel(), {"wear_per_mwh": 1.5})
    assert profit(run_exact(case, "2025-01-30"), "naive") == pytest.approx(70 - 40 - 1.5)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_on_which_the_clocks_change(tmp_path, day, hours):
    prices = np.full(24 + hours, 50.0)
    prices[[26, -1]] = 10, 100
    reserves = {"fcr": {"price": "fcr", "direction": "down", "block_h": 4, "hold_h": 0}}
    before = pd.Timestamp(day) - pd.Timedelta(days=1)
    columns = {"price": prices, "fcr": np.ones(len(prices))}
    result = run_exact(make_case(tmp_path, columns, start=before, zone="Europe/Berlin", reserves=reserves), day)
    assert len(result.tables["schedule"]) == hours
    blocks = result.tables["bids"].query("market == 'fcr'")
    assert blocks["hours"].tolist() == [hours - 20, 4, 4, 4, 4, 4]
    # The block in which it charges at full power has nothing left to sell.
    assert profit(result) == pytest.approx(90 + 20)


@pytest.mark.parametrize(("period_min", "expected"), [(15, 0.25 * 90), (30, 0.5 * 45), (60, 22.5), (None, 22.5)])
def test_a_quantity_holds_for_its_period(tmp_path, period_min, expected):
    prices = np.full(192, 50.0)
    prices[[96 + 12, 96 + 72]] = 10, 100
    case = make_case(
        tmp_path, prices, {"wear_per_mwh": 1}, step="15min", day_ahead={"price": "price", "period_min": period_min}
    )
    result = run_exact(case)
    hours = (period_min or 60) / 60
    assert profit(result) == pytest.approx(expected - hours)
    assert any("changes within periods" in caution for caution in result.summary["cautions"]) == (period_min != 15)


def test_what_clears_and_cannot_be_delivered_is_an_imbalance(tmp_path):
    sells_twice = Scripted(day_ahead_mw=hourly(h3=-1, h18=1, h19=1))
    by_penalty = run_policy(make_case(tmp_path, CHEAP_THEN_DEAR), sells_twice)
    assert accounts(by_penalty) == {"day_ahead": 140, "imbalance": -75}

    columns = {"price": CHEAP_THEN_DEAR, "long": day_of(30), "short": day_of(80)}
    buys_twice = Scripted(day_ahead_mw=hourly(h2=-1, h3=-1, h18=1, h19=1))
    two_prices = make_case(tmp_path, columns, imbalance={"long_price": "long", "short_price": "short"})
    assert accounts(run_policy(two_prices, buys_twice)) == {"day_ahead": 90, "imbalance": 30 - 80}
    one_price = make_case(tmp_path, columns, imbalance={"price": "long"})
    assert accounts(run_policy(one_price, sells_twice)) == {"day_ahead": 140, "imbalance": -30}


def test_a_curve_clears_at_the_step_that_the_price_reaches(tmp_path):
    case = make_case(tmp_path, CHEAP_THEN_DEAR, day_ahead={"price": "price", "bids": "curves"})
    curve = Scripted(day_ahead_mw=np.tile([-0.5, 0, 0.5], (24, 1)), prices=np.tile([20, 100], (24, 1)))
    result = run_policy(case, curve)
    assert accounts(result) == {"day_ahead": 45}
    assert result.tables["bids"]["from_price"].fillna(-1).head(3).tolist() == [-1, 20, 100]


def test_curves_sell_in_whichever_hour_turns_out_dearest(tmp_path):
    early, late = (day_of(20, h3=0, **{hour: 100})[24:] for hour in ("h18", "h19"))
    expected = {}
    for bids in ("quantities", "curves"):
        case = make_case(tmp_path, day_of(20), {"wear_per_mwh": 1}, day_ahead={"price": "price", "bids": bids})
        expected[bids] = bid(case, DAY, forecast=lambda known, periods: [early, late]).summary["expected_profit"]
    assert expected == pytest.approx({"quantities": 59, "curves": 99})


@pytest.mark.parametrize(("weight", "mean", "low"), [(0, 39, -41), (0.1, 39, -41), (0.5, 29, 29), (1, 29, 29)])
def test_a_weight_on_the_worst_scenarios_gives_up_the_risky_hour(tmp_path, weight, mean, low):
    """Selling at 19:00 gains 10 on average and loses 70 at worst, so it pays up to a weight of one in eight."""
    paths = np.array([day_of(0, h18=30, h19=price)[24:] for price in (60, -40)])
    paths[:, 19:] = paths[:, 19:20]
    paths[:, 20:] = 0
    scenarios = Scenarios(pd.date_range(DAY, periods=24, freq="h"), paths, np.array([0.8, 0.2]))
    day_ahead = {"price": "price", "cvar_weight": weight, "cvar_pct": 20}
    case = make_case(tmp_path, day_of(20), {"wear_per_mwh": 1, "cycles_per_day": 1}, day_ahead=day_ahead)
    summary = bid(case, DAY, forecast=lambda known, periods: scenarios).summary
    assert (summary["expected_profit"], summary["spread"]["low"]) == pytest.approx((mean, low))


def test_stored_energy_is_valued_where_the_day_may_end_anywhere(tmp_path):
    prices = np.tile(day_of(50, h1=100, h23=10)[24:], 3)
    result = run_exact(make_case(tmp_path, prices, {"end_of_day_soc_pct": None, "wear_per_mwh": 1}), DAY, "2025-01-03")
    assert result.tables["days"]["profit"].tolist() == pytest.approx([49 - 10, 99 - 10])
    assert result.tables["days"]["hindsight"].sum() == pytest.approx(49 + 89)


def test_a_limit_on_cycles_keeps_the_best_one(tmp_path):
    prices = day_of(50, h3=10, h8=80, h13=0, h18=100)
    assert profit(run_exact(make_case(tmp_path, prices))) == pytest.approx(170)
    assert profit(run_exact(make_case(tmp_path, prices, {"cycles_per_day": 1.5}))) == pytest.approx(135)


@pytest.mark.parametrize(("spread", "depth"), [(4, 0.2), (10, 0.5), (30, 1.0)])
def test_a_cycle_goes_as_deep_as_its_spread_pays_for(tmp_path, spread, depth):
    """A cycle of depth d costs 10 d², so the best is at d = spread / 20."""
    case = make_case(tmp_path, day_of(0, h18=spread), {"wear_per_mwh": None, "cost_per_mwh": 10_000}, wear=WEAR)
    result = run_exact(case)
    assert accounts(result) == {"day_ahead": round(spread * depth, 6), "wear": round(-10 * depth**2, 6)}
    assert result.summary["battery"]["strategy"]["rainflow_wear"] == pytest.approx(10 * depth**2)


def test_a_small_cycle_inside_a_large_one_costs_what_rainflow_says(tmp_path):
    case = make_case(tmp_path, day_of(0), {"wear_per_mwh": None, "cost_per_mwh": 10_000}, wear=WEAR)
    result = run_policy(case, Scripted(day_ahead_mw=hourly(h1=-1, h2=0.6, h3=-0.2, h4=0.6)))
    assert accounts(result) == {"wear": -10.4}


def test_capacity_fades_with_time_and_with_use(tmp_path):
    battery = {"soh_pct": 90, "fade_pct_per_year": 36.525, "fade_pct_per_1000_cycles": 100}
    prices = np.tile(np.where(np.arange(24) < 18, 10.0 + np.arange(24) / 1e6, 60 - np.arange(24) / 1e6), 3)
    result = run_exact(make_case(tmp_path, prices, battery), DAY, "2025-01-03")
    second_mwh = 0.9 - 0.001 - 0.9 * 0.001
    assert result.tables["schedule"]["capacity_mwh"].unique() == pytest.approx([0.9, second_mwh])
    assert profit(result, "hindsight") == pytest.approx(50 * (0.9 + second_mwh))


def test_a_battery_takes_the_health_of_its_weakest_cell(tmp_path):
    pd.DataFrame({"cell_id": ["a", "b", "c"], "soh_pct": [95, 80, 70]}).to_csv(tmp_path / "soh.csv", index=False)
    for cells, soh in (([], 0.7), (["a", "b"], 0.8)):
        case = make_case(tmp_path, CHEAP_THEN_DEAR, {"health": "soh.csv", "cells": cells})
        assert profit(run_exact(case)) == pytest.approx(90 * soh)


@pytest.mark.parametrize(
    ("direction", "hold_h", "sold_mw"), [("both", 0.25, 1), ("both", 1, 0.45), ("up", 1, 0.45), ("down", 1, 0.5 / 0.9)]
)
def test_a_reserve_needs_power_and_energy(tmp_path, direction, hold_h, sold_mw):
    battery = LOSSY | {"start_soc_pct": 50, "end_of_day_soc_pct": None}
    reserves = {"fcr": {"price": "fcr", "direction": direction, "block_h": 4, "hold_h": hold_h}}
    result = run_exact(make_case(tmp_path, {"fcr": day_of(10)}, battery, day_ahead=None, reserves=reserves))
    assert profit(result) == profit(result, "hindsight") == pytest.approx(240 * sold_mw)
    assert any("never activated" in note for note in result.summary["notes"])


def test_a_reserve_comes_before_an_order_and_is_not_paid_where_it_was_not_kept(tmp_path):
    reserves = {"spin": {"price": "spin", "direction": "up", "block_h": 4, "hold_h": 1}}
    case = make_case(tmp_path, {"price": day_of(0), "spin": day_of(10)}, reserves=reserves)
    sold_mw = np.where(np.arange(24) < 8, 0.5, 0)
    result = run_policy(case, Scripted({6: Order(battery_mw=1)}, reserves_mw={"spin": sold_mw}))
    assert result.tables["schedule"]["stored_mwh"].head(8).tolist() == [0.5] * 8
    assert accounts(result) == {"spin": 20}  # It starts empty, so the first block is lost.
    assert result.summary["lost_blocks"] == 1
    assert any("could not keep its reserve" in caution for caution in result.summary["cautions"])


def test_a_real_time_market_settles_what_differs_from_the_position(tmp_path):
    columns = {"price": CHEAP_THEN_DEAR, "live": day_of(50, h18=20, h19=200)}
    case = make_case(tmp_path, columns, real_time={"price": "live", "fee_per_mwh": 1})
    waits = Scripted({18: Order(), 19: Order(battery_mw=1)}, day_ahead_mw=hourly(h3=-1, h18=1))
    assert accounts(run_policy(case, waits)) == {"day_ahead": 90, "real_time": 180, "fees": -2}


def test_a_bid_that_is_due_ahead_is_cleared_on_a_price_that_it_did_not_see(tmp_path):
    seen = []

    class Offering(Policy):
        def act(self, moment):
            seen.append((moment.time.hour, moment.price, moment.stored_mwh))
            return Order(buy_below=20, sell_above=80)

    case = make_case(tmp_path, CHEAP_THEN_DEAR, day_ahead=None, real_time={"price": "price", "lead_min": 120})
    result = run_policy(case, Offering())
    assert profit(result) == profit(result, "hindsight") == pytest.approx(90)
    assert np.isnan([price for _, price, _ in seen]).all()
    assert next(hour for hour, _, stored in seen if stored) == 6  # It is full from 04:00.


def test_a_battery_may_be_kept_from_discharging_below_zero(tmp_path):
    prices = day_of(0, h0=-10, h1=-100)
    battery = {"start_soc_pct": 100, "end_of_day_soc_pct": None}
    for allowed, best in ((True, 90), (False, 0)):
        real_time = {"price": "price", "discharges_below_zero": allowed}
        case = make_case(tmp_path, prices, battery, day_ahead=None, real_time=real_time)
        result = run_policy(case, Scripted({0: Order(battery_mw=1), 1: Order(battery_mw=-1)}))
        assert profit(result) == profit(result, "hindsight") == pytest.approx(best)


def test_a_battery_saves_what_the_connection_cannot_take(tmp_path):
    columns = {"price": day_of(50, h14=-20), "sun": day_of(0, h12=4, h14=1)}
    plant = {"power": "sun", "capacity_mw": 4, "premium_per_mwh": 5, "grid_charging": False}
    result = run_exact(make_case(tmp_path, columns, {"wear_per_mwh": 1}, plant=plant, connection={"export_mw": 2}))
    # It exports 2 MWh at noon, and stores and sells 1 MWh both then and at the negative price.
    assert accounts(result) == {"day_ahead": 200, "premium": 20, "wear": -2}
    assert result.summary["energy"]["strategy"]["curtailed_mwh"] == pytest.approx(1)
    assert (result.tables["schedule"]["day_ahead_mw"] >= 0).all()


def test_a_plant_bids_the_quantile_at_which_its_two_risks_balance(tmp_path):
    """A surplus loses 10 and a shortfall 30, so it bids the 25 % quantile of its ten scenarios."""
    columns = {"price": day_of(50), "long": day_of(40), "short": day_of(80), "wind": day_of(5)}
    case = make_case(
        tmp_path,
        columns,
        {"wear_per_mwh": 100},
        plant={"power": "wind", "capacity_mw": 10},
        imbalance={"long_price": "long", "short_price": "short"},
    )
    wind = np.arange(1.0, 11)[:, None].repeat(24, axis=1)
    result = bid(case, DAY, forecast=lambda known, periods: {"price": np.full(24, 50), "wind": wind})
    assert set(result.tables["bids"]["quantity_mw"]) == {3}
    assert result.summary["expected_profit"] == pytest.approx(24 * (150 + (28 * 40 - 3 * 80) / 10))


def test_a_battery_carries_a_surplus_over_to_a_shortfall(tmp_path):
    columns = {"price": day_of(50), "long": day_of(0), "short": day_of(100), "wind": day_of(2, h5=3, h9=1)}
    plant = {"power": "wind", "capacity_mw": 4}
    case = make_case(
        tmp_path, columns, {"wear_per_mwh": 1}, plant=plant, imbalance={"long_price": "long", "short_price": "short"}
    )
    wind = np.array([np.roll([1.0, 2, 2, 2, 2, 3], turn) for turn in range(6)]).repeat(4, axis=1)
    result = backtest(
        case, DAY, DAY, forecast=lambda known, periods: {"price": np.full(24, 50), "wind": wind}, hours=[0]
    )
    assert accounts(result) == {"day_ahead": 2400, "wear": -1}
    assert result.summary["sweep"][0]["strategy"] == pytest.approx(2400 - 100)


def test_the_sweep_keeps_the_power_and_changes_the_capacity(tmp_path):
    case = make_case(tmp_path, day_of(50, h2=20, h3=10, h18=100, h19=70))
    sweep = run_exact(case, hours=[0.5, 1, 2]).summary["sweep"]
    assert [[round(value, 6) for value in row.values()] for row in sweep] == [[0.5, 45, 45], [1, 90, 90], [2, 140, 140]]


def test_a_bid_starts_from_the_given_state_of_charge(tmp_path):
    case = make_case(tmp_path, CHEAP_THEN_DEAR, {"wear_per_mwh": 45})
    result = bid(case, DAY, forecast=exact(case), start_soc_pct=25)
    assert result.summary["expected_profit"] == pytest.approx(100 - 7.5 - 45)
    assert result.tables["bids"].query("quantity_mw != 0")["quantity_mw"].tolist() == [-0.75, 1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_farm_with_a_leaking_battery_matches_pypsa(tmp_path, seed):
    import pypsa

    rng = np.random.default_rng(seed)
    price, wind = rng.uniform(5, 120, 96), rng.uniform(0, 3, 96)
    battery = LOSSY | {"capacity_mwh": 3, "wear_per_mwh": 7, "loss_per_h": 0.01, "end_of_day_soc_pct": None}
    connection = {"export_mw": 2.2, "import_mw": 0.4}
    case = make_case(
        tmp_path,
        {"price": price, "wind": wind},
        battery,
        plant={"power": "wind", "capacity_mw": 3},
        connection=connection,
    )

    network = pypsa.Network()
    network.set_snapshots(range(72))
    network.add("Carrier", "AC")
    network.add("Bus", "site")
    network.add("Generator", "grid", bus="site", p_nom=1, p_min_pu=-2.2, p_max_pu=0.4, marginal_cost=price[24:])
    network.add("Generator", "wind", bus="site", p_nom=1, p_max_pu=wind[24:])
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.01}
    network.add("StorageUnit", "battery", bus="site", p_nom=1, max_hours=3, marginal_cost=7, **losses)
    network.optimize(io_api="direct", include_objective_constant=False, log_to_console=False)
    assert profit(run_exact(case, DAY, "2025-01-04"), "hindsight") == pytest.approx(-network.objective)


def test_a_german_year_matches_the_published_hindsight(tmp_path, real_data):
    from trades import RUNS, opened

    case = opened(RUNS["Germany"], real_data / "series")
    summary = backtest(
        case, "2024-01-01", "2024-12-31", forecast=case.series["price_eur_mwh"].shift(24), hours=[]
    ).summary
    assert round(summary["profit"]["hindsight"]) == 64_754
    # Yesterday's prices have ties, and how those are broken moves the share by a tenth.
    assert summary["share_pct"] == pytest.approx({"strategy": 79.1, "naive": 83.4}, abs=0.2)


def test_a_plant_that_bids_ahead_sells_its_last_known_power_and_settles_the_rest(tmp_path):
    columns = {"live": day_of(50), "long": day_of(0), "short": day_of(200), "wind": day_of(2, h12=0.5)}
    markets = {
        "real_time": {"price": "live", "lead_min": 120},
        "imbalance": {"long_price": "long", "short_price": "short"},
    }
    case = make_case(tmp_path, columns, day_ahead=None, plant={"power": "wind", "capacity_mw": 2}, **markets)
    schedule = run_policy(case, Policy()).tables["schedule"]
    assert schedule["real_time_mw"].tolist() == day_of(2, h15=0.5)[24:].tolist()
    assert schedule["imbalance_mw"].tolist() == hourly(h12=-1.5, h15=1.5).tolist()


def test_bids_come_in_whole_lots(tmp_path):
    battery = {"capacity_mwh": 1.74, "start_soc_pct": 50, "end_of_day_soc_pct": None, "wear_per_mwh": 1}
    reserves = {"fcr": {"price": "fcr", "direction": "both", "block_h": 4, "hold_h": 1, "lot_mw": 0.25}}
    day_ahead = {"price": "price", "lot_mw": 0.1}
    case = make_case(
        tmp_path, {"price": day_of(0, h18=900), "fcr": day_of(10)}, battery, day_ahead=day_ahead, reserves=reserves
    )
    bids = bid(case, DAY, forecast=exact(case)).tables["bids"].groupby("market")["quantity_mw"]
    assert bids.get_group("fcr").tolist() == [0.75, 0.75, 0.75, 0.75, 0, 0.75]  # Half the charge would hold 0.87.
    assert bids.get_group("day_ahead").max() == 1
    assert (10 * bids.get_group("day_ahead")).round(6).mod(1).eq(0).all()


def test_a_life_model_sets_the_cost_of_a_cycle(tmp_path):
    path = Path(__file__).parents[1] / "fixtures" / "battery-life-v1.safetensors"
    life = LifeModel.load(path).life_when_new(85, {})["life"]
    battery = {"wear_per_mwh": None, "cost_per_mwh": 10_000, "end_soh_pct": 85}
    case = make_case(tmp_path, day_of(0, h18=1000), battery, wear=WEAR | {"life": {"model": str(path)}})
    assert accounts(run_exact(case))["wear"] == pytest.approx(-10_000 / life)
