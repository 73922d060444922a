import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymcdm.methods import TOPSIS
from pymcdm.normalizations import minmax_normalization, vector_normalization

from ies_ml import InputError, bundled
from ies_ml.finance import internal_rate, net_present_value, payback_years
from ies_ml.planning.retrofit import appraise_retrofits, read_retrofit_case
from ies_ml.planning.retrofit.plant import INDICATORS
from ies_ml.ranking.ahp import worst_pair

EXAMPLE = bundled.example("retrofit").folder
PLANT = """
[pollutants]
co2 = { kg_per_t = 2000, cost_per_kg = 0.1 }
ash = { kg_per_t = 100, cost_per_kg = 0.5 }
[plants.A]
investment = { construction = 400, equipment = 300, installation = 200, indirect = 100 }
income = { revenue = [800, 920], discount_rate = 0.1, depreciation = 500 }
phase = { investment = 210, interest_rate = 0.1, life_years = 2, upkeep = 4 }
jobs = 6
renewable_mwh = { before = 80, after = 90 }
emissions = { displaced_mwh = 10, coal_t_per_mwh = 0.33 }
water_utilisation = { before = 0.4, after = 0.6 }
[plants.A.running]
pumping_kw = 0
[plants.A.frequency]
thermal_mw = 10
coal_price_per_t = 5
thermal_starts = 4
start_coal_t_per_mw = 0.5
unplanned_h = 10
coal_t_per_mwh = 0.3
turbine_starts = 2
start_water_m3 = 3672
head_m = 100
turbine_efficiency = 0.9
price_per_mwh = 10
thermal_repairs = 7
lag_loss = 1
[plants.A.black_start]
self_start_mw = 1
auxiliary_mw = 2
payment_per_mw = 10
energy_mwh = 4
price_per_mwh = 5
test_cost = 3
upkeep = 2
loss_avoided = 1000
reward_share = 0.01
speed_reward = 8
connection_min = 4
best_connection_min = 3
""".replace(
    "pumping_kw = 0",
    "pumping_mw = 2\npumping_h = 10\nprice_per_mwh = 3\nmaintenance = 20\nmaintenance_per_h = 1\nrunning_h = 30\n"
    "staff = 2\nwage = 25\nwelfare_share = 0.2\nother = 30",
)


@pytest.fixture
def appraise(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)

    def run(text, **files):
        for name, content in {"case.toml": text, **{f"{name}.csv": content for name, content in files.items()}}.items():
            (tmp_path / name).write_text(content, "utf-8")
        return appraise_retrofits(read_retrofit_case(tmp_path))

    return run


def group(criteria, rest):
    return f'indicators = "table.csv"\n[groups.all]\ncriteria = {list(criteria)}\n{rest}\n'


def test_the_papers_weights_ratios_and_scores():
    summary = appraise_retrofits(read_retrofit_case(EXAMPLE)).summary
    weights = pd.Series(summary["weights"])
    top = weights[["economic", "social", "environmental"]]
    assert top.tolist() == pytest.approx([0.5396, 0.1634, 0.2970], abs=5e-5)
    local = weights[list(INDICATORS)] / top.repeat([6, 4, 3]).to_numpy()
    printed = [0.1072, 0.1072, 0.1947, 0.3327, 0.1947, 0.0636, 0.2389, 0.2389, 0.4337, 0.0886, 0.5396, 0.2970, 0.1634]
    assert local.tolist() == pytest.approx(printed, abs=5e-5)
    assert list(summary["consistency_ratios"].values()) == pytest.approx([0.0088, 0.0058, 0.0077, 0.0088], abs=5e-5)
    assert summary["scores"] == pytest.approx({"HPP1": 0.5664, "HPP2": 0.4358, "HPP3": 0.3082}, abs=5e-5)


def test_scores_and_trials_agree_with_pymcdm():
    result = appraise_retrofits(read_retrofit_case(EXAMPLE))
    table, weights = result.case.indicators, result.case.hierarchy.weights()[list(INDICATORS)].to_numpy()
    signs = np.where(np.array(list(INDICATORS.values())) == "less", -1, 1)

    def theirs(matrix, types=np.ones(13), scaling=vector_normalization):  # noqa: B008
        return TOPSIS(scaling)(matrix.to_numpy(), weights, types, validation=False)

    assert result.scores.to_numpy() == pytest.approx(theirs(table**signs))
    assert result.trials["without HPP2"].to_numpy() == pytest.approx(theirs((table**signs).drop("HPP2")))
    assert result.trials["with range scaling"].to_numpy() == pytest.approx(theirs(table, signs, minmax_normalization))


def test_all_thirteen_indicators_by_hand(appraise):
    result = appraise(f"[groups.all]\ncriteria = {list(INDICATORS)}\nweights = {[1] * 13}\n{PLANT}")
    by_hand = {
        "investment": 1000,
        "running_cost": 60 + 50 + 60 + 30,
        "npv": -1000 + 600 / 1.1 + 720 / 1.21,
        "irr_pct": 20,
        "payback_years": 1 + (1000 - 600 / 1.1) / (720 / 1.21),
        "return_pct": 16,
        "frequency_benefit": (2 + 3) * 10 * 5 - 1.8 * 10 + 8,
        "phase_benefit": 121 + 4,
        "black_start_benefit": 30 + 20 - 5 + 10 + 6,
        "jobs_per_cost": 6 / 1200,
        "uptake_gain_pct": 12.5,
        "emission_benefit": 3.3 * 250,
        "water_ratio": 1.5,
    }
    assert result.summary["indicators"]["A"] == pytest.approx(by_hand)
    assert "nothing to be compared with" in " ".join(result.summary["cautions"])


def test_a_loser_is_flagged_though_it_ranks_first(appraise):
    plants = "".join(
        f"[plants.{name}]\njobs = {jobs}\ninvestment.equipment = 100\nrunning.other = 10\n"
        f"income = {{ revenue = {revenue}, years = 5, discount_rate = 0.05 }}\n"
        for name, jobs, revenue in (("leaky", 90, 5), ("sound", 1, 50))
    )
    criteria = 'criteria = ["jobs_per_cost", "irr_pct", "payback_years"]\nweights = [20, 1, 1]'
    summary = appraise(f"[groups.all]\n{criteria}\n{plants}").summary
    assert (summary["ranking"], summary["negative_npv"]) == (["leaky", "sound"], ["leaky"])
    assert (summary["indicators"]["leaky"]["irr_pct"], summary["indicators"]["leaky"]["payback_years"]) == (None, None)
    for words in ("leaky has a negative NPV", "leaky has no internal rate", "leaky never pays back"):
        assert words in " ".join(summary["cautions"])


@given(st.floats(1, 1e6), st.lists(st.floats(1, 1e6), min_size=1, max_size=30), st.floats(0, 0.3))
def test_rate_value_and_payback_agree(outlay, returns, rate):
    flows = [-outlay, *(max(amount, outlay / 50) for amount in returns)]
    own = internal_rate(flows)
    assert net_present_value(flows, own) == pytest.approx(0, abs=1e-6 * outlay)
    if abs(own - rate) > 1e-6:
        assert (payback_years(flows, rate) is not None) == (own > rate)


def test_the_leader_changes_where_two_weights_are_equal(appraise):
    result = appraise(group(["npv", "water_ratio"], "weights = [3, 1]"), table="plant,npv,water_ratio\nA,2,1\nB,1,2\n")
    ranges = result.weight_ranges.set_index("criterion")
    assert ranges.loc["npv", ["least", "most", "leader_below"]].tolist() == [0.5, 1.0, "B"]
    assert result.rank_shares[1].tolist() == [1, 0]  # 3 x 0.7 is still above 1 x 1.3


def test_judges_meet_at_their_geometric_mean_in_a_deep_hierarchy(appraise):
    case = group(["npv", "rest"], 'judges.a = [[1, 8], ["1/8", 1]]\njudges.b = "b.csv"')
    case += '[groups.rest]\ncriteria = ["inner", "noise"]\nweights = [1, 3]\n[groups.inner]\ncriteria = ["investment"]'
    files = {"table": "plant,npv,investment,noise\nA,2,0,5\nB,1,2,4\n", "b": "Ours\n;Rest;NPV\nnpv;0,5;1\nrest;1;2\n"}
    summary = appraise('best.noise = "less"\n' + case, **files).summary
    expected = {"npv": 2 / 3, "rest": 1 / 3, "inner": 1 / 12, "investment": 1 / 12, "noise": 1 / 4}
    assert summary["weights"] == pytest.approx(expected)
    assert {"by a alone", "by b alone"} <= summary["stability"]["trials"].keys()
    assert "investment has a value of zero" in summary["notes"][0]


@given(st.lists(st.floats(1, 3), min_size=4, max_size=8), st.data())
def test_the_one_wrong_pair_is_found(weights, data):
    matrix = np.divide.outer(weights, weights)
    row, column = sorted(data.draw(st.permutations(range(len(weights))))[:2])
    right = matrix[row, column]
    matrix[row, column], matrix[column, row] = 4 * right, 1 / (4 * right)
    assert worst_pair(pd.DataFrame(matrix)) == (str(row), str(column), pytest.approx(right))


def test_a_table_may_lie_sideways_or_show_percents(appraise):
    case = group(["npv", "irr_pct"], "weights = [1, 1]")
    tables = ["Plant,NPV (yuan),IRR\nA,5,6.5%\nB,4,9 %\n", "indicator,A,B\nB3,5,4\nB4 (%),6.5,9\n"]
    for table in tables:
        assert appraise(case, table=table).case.indicators.to_numpy().tolist() == [[5, 6.5], [4, 9]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '[1, 1, "1/2", 3],\n  [1, 1, "1/2", 3],\n  [2, 2, 1, 4],\n  ["1/3", "1/3", "1/4", 1]',
            '[1, 1, "1/2", "1/4"],\n  [1, 1, "1/2", 3],\n  [2, 2, 1, 4],\n  [4, "1/3", "1/4", 1]',
            "groups.social: The consistency ratio .* worst pair is frequency_benefit against jobs_per_cost",
        ),
        ('[1, 3, 2],\n  ["1/3"', '[1, 5, 2],\n  ["1/5"', "economic against social is 5, off the scale of 1 to 4"),
        ("[1, 3, 2]", '[1, "", 2]', "economic against social is blank"),
        ("[1, 3, 2]", "[1, 3]", "3 criteria"),
        ('"water_ratio"', '"water_rate"', "Did you mean 'water_ratio'"),
        ('"water_ratio"', '"npv"', "npv is a criterion twice"),
        ('"water_ratio"', '"overall"', "in a ring"),
        ('"social", "env', '"noise", "env', "Both overall and social are at the top"),
        ("scale = 4", "plants.HPP4.jobs = 3", "HPP4 has no investment"),
    ],
)
def test_faults_are_named(appraise, old, new, message):
    with pytest.raises(InputError, match=message):
        appraise((EXAMPLE / "case.toml").read_text("utf-8").replace(old, new))


def test_a_table_of_indicators_by_plant_may_have_other_columns_and_months(tmp_path):
    (tmp_path / "a.csv").write_text(
        "No.,indicator,weight,A,B,Average\n1,Net present value,2,5,7,6\n2,payback (months),1,60,120,90\n"
    )
    group = '[groups.all]\ncriteria = ["npv", "payback_years"]\nweights = [2, 1]\n'
    (tmp_path / "case.toml").write_text('indicators = "a.csv"\n' + group)
    case = read_retrofit_case(tmp_path)
    assert case.indicators.to_dict("index") == {
        "A": {"npv": 5, "payback_years": 5},
        "B": {"npv": 7, "payback_years": 10},
    }
    assert case.notes[-1].endswith("were not read: No., weight, Average.")


def two_plants(criterion, first, second):
    return f'[groups.all]\ncriteria = ["{criterion}"]\n[plants.A]\n{first}\n[plants.B]\n{second}\n'


@pytest.mark.parametrize(
    ("key", "before", "ratios", "caution"),
    [
        ("water_use", 4000, [2, 0.8], None),
        ("water_use", 40, [2, 0.8], "read as water consumed"),
        ("water_use", 0.4, [0.5, 1.25], "read as the share of water that is put to use"),
        ("water_utilisation", 40, [0.5, 1.25], None),
    ],
)
def test_less_water_consumed_is_better_and_more_put_to_use(appraise, key, before, ratios, caution):
    plants = (f"{key} = {{ before = {before}, after = {share * before} }}" for share in (0.5, 1.25))
    summary = appraise(two_plants("water_ratio", *plants)).summary
    assert [plant["water_ratio"] for plant in summary["indicators"].values()] == pytest.approx(ratios)
    assert summary["ranking"][0] == "AB"[np.argmax(ratios)]
    assert [caution in text for text in summary["cautions"] if "water" in text] == [True] * bool(caution)


@pytest.mark.parametrize("times", ["best_connection_min = 6", "best_connection_min = 6, connection_min = 2"])
def test_a_quick_start_earns_no_more_than_its_reward(appraise, times):
    slow = "best_connection_min = 6, connection_min = 8"
    plants = (f"black_start = {{ speed_reward = 40, {own} }}" for own in (times, slow))
    summary = appraise(two_plants("black_start_benefit", *plants)).summary
    assert [plant["black_start_benefit"] for plant in summary["indicators"].values()] == [40, 30]
    assert [text[0] for text in summary["cautions"] if "speed_reward" in text] == ["A"]


def test_a_figure_that_lacks_its_factor_is_named(appraise):
    summary = appraise(two_plants("running_cost", "running = { staff = 3, other = 1 }", "running.other = 2")).summary
    assert summary["cautions"][0] == "A has running.staff but no wage, so it counts for nothing."


def test_plants_that_differ_only_by_rounding_tie(appraise):
    plants = "investment = { construction = 0.1, equipment = 0.7 }", "investment.equipment = 0.8"
    assert appraise(two_plants("investment", *plants)).summary["scores"] == {"A": 0.5, "B": 0.5}
