import re
from dataclasses import replace

import numpy as np
import pandas as pd
import power_grid_model as pgm
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ies_ml import InputError, SolveError
from ies_ml.grid import Network, power_flow, read_network
from tests.grid.networks import line, random_network

seeds = st.integers(0, 10**6)


def by_power_grid_model(base_mva, branches, drawn_mva, shunt_mva, slack, slack_voltage):
    """Complex voltages and the total loss. `branches` has MATPOWER's columns, with buses counted from 0."""
    size, volts, ids = len(drawn_mva), 1e4, iter(range(10**6))
    ohms = volts**2 / (base_mva * 1e6)

    def table(kind, count, **columns):
        array = pgm.initialize_array("input", kind, count)
        for name, values in {"id": [next(ids) for _ in range(count)], **columns}.items():
            array[name] = values
        return array

    start, end, r, x, b, _, _, _, ratio, shift = branches.T[:10]
    ends = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
    pi = {
        "r1": r * ohms,
        "x1": x * ohms,
        "g1": 0,
        "b1": b / ohms,
        "k": np.where(ratio, ratio, 1),
        "theta": np.radians(shift),
    }
    each, siemens, watts = {"node": range(size), "status": 1}, shunt_mva * 1e6 / volts**2, drawn_mva * 1e6
    source = {"u_ref": abs(slack_voltage), "u_ref_angle": np.angle(slack_voltage), "sk": 1e30}
    data = {
        "node": table("node", size, u_rated=volts),
        "generic_branch": table("generic_branch", len(r), **ends, **pi),
        "sym_load": table("sym_load", size, **each, type=0, p_specified=watts.real, q_specified=watts.imag),
        "shunt": table("shunt", size, **each, g1=siemens.real, b1=siemens.imag),
        "source": table("source", 1, node=slack, status=1, **source),
    }
    found = pgm.PowerGridModel(data).calculate_power_flow(error_tolerance=1e-11, max_iterations=100)
    loss_w = found["generic_branch"]["p_from"] + found["generic_branch"]["p_to"]
    return found["node"]["u_pu"] * np.exp(1j * found["node"]["u_angle"]), loss_w.sum() / 1e6


def voltages(flow):
    return (flow.buses["voltage_pu"] * np.exp(1j * np.radians(flow.buses["angle_deg"]))).to_numpy()


def test_case33bw_gives_the_known_loss_and_lowest_voltage(real_data):
    summary = power_flow(read_network(real_data / "networks/matpower/case33bw.m")).summary
    assert summary["losses_mw"] == pytest.approx(0.202677, abs=5e-7)
    assert (summary["min_voltage_pu"], summary["min_voltage_bus"]) == (pytest.approx(0.91309, abs=5e-6), "18")


@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case30", "case33bw", "case118"])
def test_matpowers_cases_agree_with_power_grid_model(real_data, name):
    """It is given our reactive power at PV buses, and must then find the file's own voltages there."""
    path = real_data / f"networks/matpower/{name}.m"
    text, flow = re.sub(r"%.*", "", path.read_text()), power_flow(read_network(path))
    bus, gen, branch = (
        np.loadtxt(re.search(rf"mpc\.{part} = \[(.*?)\]", text, re.DOTALL)[1].replace(";", "").splitlines(), ndmin=2)
        for part in ("bus", "gen", "branch")
    )
    base_mva, sites = (10 if name == "case33bw" else 100), gen[:, 0].astype(int) - 1
    if name == "case33bw":
        bus[:, 2:4], branch[:, 2:4] = bus[:, 2:4] / 1000, branch[:, 2:4] / (12.66**2 / 10)
    branch[:, :2] -= 1
    given_mva = np.bincount(sites, gen[:, 1], len(bus)) + 1j * flow.buses["generation_mvar"].to_numpy()
    slack = int(np.argmax(bus[:, 1] == 3))
    held = gen[sites == slack, 5][0] * np.exp(1j * np.radians(bus[slack, 8]))
    drawn_mva, shunt_mva = bus[:, 2] + 1j * bus[:, 3] - given_mva, bus[:, 4] + 1j * bus[:, 5]
    theirs, loss_mw = by_power_grid_model(base_mva, branch[branch[:, 10] > 0], drawn_mva, shunt_mva, slack, held)
    np.testing.assert_allclose(voltages(flow), theirs, atol=1e-7)
    np.testing.assert_allclose(np.abs(theirs[sites]), gen[:, 5], atol=1e-7)
    assert flow.summary["losses_mw"] == pytest.approx(loss_mw, rel=1e-6)


@pytest.mark.slow
@given(seeds)
def test_random_networks_agree_with_power_grid_model(seed):
    network = random_network(seed)
    buses, flow = network.buses, power_flow(network)
    columns = ["from_bus", "to_bus", "r_pu", "x_pu", "b_pu", *["rating_mva"] * 3, "ratio", "shift_deg"]
    given_mw = np.bincount(network.generators["bus"].astype(int), network.generators["power_mw"], len(buses))
    drawn_mva, shunt_mva = (
        buses["load_mw"] - given_mw + 1j * buses["load_mvar"],
        buses["shunt_mw"] + 1j * buses["shunt_mvar"],
    )
    theirs, _ = by_power_grid_model(
        10, network.branches[columns].to_numpy(float), drawn_mva.to_numpy(), shunt_mva.to_numpy(), 0, 1
    )
    np.testing.assert_allclose(voltages(flow), theirs, atol=1e-8)


@given(seeds, st.sampled_from(["ac", "dc", "linear"]))
def test_power_and_carbon_balance(seed, method):
    network = random_network(seed)
    flow = power_flow(network, method)
    buses, generators, carbon = flow.buses, flow.generators, flow.summary["carbon"]
    shunts_mw = network.buses["shunt_mw"] @ buses["voltage_pu"].fillna(1) ** 2
    taken_mw = buses["load_mw"].sum() + shunts_mw + flow.summary["losses_mw"]
    assert generators["power_mw"].sum() == pytest.approx(taken_mw, abs=1e-8)
    emitted = generators["power_mw"].clip(lower=0) @ generators["carbon_kg_per_mwh"]
    ended = buses["consumed_kg_per_h"].sum() + flow.branches["lost_kg_per_h"].sum() + carbon["exported_kg_per_h"]
    assert ended == pytest.approx(emitted, rel=1e-6, abs=1e-6)
    assert buses["intensity_kg_per_mwh"].dropna().between(-1e-6, generators["carbon_kg_per_mwh"].max() + 1e-3).all()
    assert flow.summary["max_violation"] < 1e-6


@pytest.mark.parametrize(("solar_mw", "intensities"), [(0, [600, 600, 600]), (3, [600, 300, 0]), (9, [0, 0, 0])])
def test_carbon_follows_a_flow_that_reverses(solar_mw, intensities):
    network = line([0, 4, 1], x_pu=0.001, generators=[{"bus": 2, "power_mw": solar_mw, "carbon_kg_per_mwh": 0}])
    assert power_flow(network, "ac", 600).buses["intensity_kg_per_mwh"].tolist() == pytest.approx(intensities)


def test_dc_flow_shares_a_triangle_by_reactance():
    branches = pd.DataFrame({"from_bus": [0, 1, 0], "to_bus": [1, 2, 2], "r_pu": 0.01, "x_pu": 0.1})
    flow = power_flow(replace(line([0, 0, 0.9]), branches=branches), "dc")
    assert flow.branches["from_mw"].tolist() == pytest.approx([0.3, 0.3, 0.6])
    assert (flow.summary["losses_mw"], flow.summary["min_voltage_pu"]) == (0, None)


def test_linear_flow_by_hand():
    flow = power_flow(line([0, 1, 2], r_pu=0.01, x_pu=0.02, load_mvar=[0, 0, 1]), "linear")
    assert (flow.buses["voltage_pu"] ** 2).tolist() == pytest.approx([1, 1 - 0.06 - 0.04, 0.9 - 0.04 - 0.04])


@given(seeds)
def test_linear_flow_is_near_ac_flow_in_loops_too(seed):
    assert power_flow(random_network(seed)).summary["approximations"]["linear"]["voltage_error_pu"] < 0.003


def test_an_island_is_named_unless_it_has_a_slack_or_nothing_to_serve():
    def cut(network):
        return replace(network, branches=network.branches.assign(in_service=[True, False, True]))

    with pytest.raises(InputError, match=r"island has no slack bus: buses 2, 3, with 0\.5 MW"):
        power_flow(cut(line([0, 1, 0, 0.5])))
    assert "left out with 0 MW of load: 2, 3." in power_flow(cut(line([0, 1, 0, 0]))).summary["notes"][0]
    flow = power_flow(cut(line([0, 1, 0, 0.5], kind=["slack", "pq", "slack", "pq"])))
    assert flow.generators["power_mw"].tolist() == pytest.approx([1, 0.5])


def test_a_flow_that_does_not_converge_says_how_much_would():
    """A reactance of 0.1 carries 5 pu at most."""
    with pytest.raises(SolveError, match=r"does not converge\. It does at 6[12] % .* bus 1 down to 0\.7"):
        power_flow(line([0, 8]))


def test_a_switch_and_a_lone_bus():
    assert power_flow(line([0, 1], x_pu=0)).summary["min_voltage_pu"] == pytest.approx(1)
    for method in ("ac", "dc", "linear"):
        assert power_flow(line([2]), method, 100).summary["carbon"]["consumed_kg_per_h"] == pytest.approx(200)


def test_broken_limits_are_named():
    network = line([0, 1, 1], r_pu=0.02, x_pu=0, min_pu=0.95)
    cautions = power_flow(replace(network, branches=network.branches.assign(rating_mva=2))).summary["cautions"]
    assert cautions == ["Buses below their least voltage: 2.", "Branches over their rating: 0–1."]


def test_a_column_that_is_misspelt_is_refused():
    with pytest.raises(InputError, match="Did you mean 'load_mw'"):
        Network(pd.DataFrame({"load_kw": [1]}), pd.DataFrame(), pd.DataFrame())


@pytest.mark.parametrize("load_mw", [0, 1e-5])
def test_rounding_beside_a_switch_is_no_breach(load_mw):
    network = line([0, 0, load_mw], r_pu=[0, 0.03], x_pu=[0, 0.01], voltage_pu=1.03)
    assert power_flow(network).summary["max_violation"] < 1e-6


def test_a_substation_with_a_standby_generator_stays_the_slack():
    flow = power_flow(line([0, 1], generators=[{"bus": 0, "power_mw": 0.5, "in_service": False}]))
    assert flow.summary["slack_mw"] == pytest.approx(1)
    assert "taken for a substation" in flow.summary["notes"][0]


def test_two_substations_with_standby_generators_share_the_load_between_them():
    standby = [{"bus": bus, "power_mw": 0.5, "in_service": False} for bus in (0, 2)]
    flow = power_flow(line([0, 1, 0], generators=standby, kind=["slack", "pq", "slack"]))
    assert flow.buses["generation_mw"].tolist() == pytest.approx([0.5, 0, 0.5])
