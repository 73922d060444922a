"""The headers of bus, branch and generator tables."""

from ies_ml.inputs.options import Column, Kind
from ies_ml.inputs.simulated import SIMULATED


def _optional(name: str, aliases: str, quantity: str | None = None, kind: Kind = "number") -> Column:
    return Column(name, tuple(aliases.split(", ")), kind, quantity, required=False)


_NAMES = ("bus id", "bus i", "bus no", "bus number", "node", "node id", "节点", "节点编号")
_STATE = _optional(
    "in_service",
    "status, br status, gen status, closed, state, switch, active, enabled, in use, online, 状态",
    kind="text",
)
_LOADS = (
    _optional(
        "load_mw", "mw load, pd, pl, p load, load p, p, active load, active power, demand, 有功负荷, 有功", "power"
    ),
    _optional(
        "load_mvar",
        "mvar load, qd, ql, q load, load q, q, reactive load, reactive power, 无功负荷, 无功",
        "reactive power",
    ),
)
BUSES = (
    Column("bus", (*_NAMES, "id", "name", "bus name"), "text"),
    _optional("kind", "bus type, type, 类型, 节点类型", kind="text"),
    *_LOADS,
    _optional("shunt_mw", "mw shunt g, gs", "power"),
    _optional("shunt_mvar", "mvar shunt b, bs, capacitor, qc", "reactive power"),
    _optional("voltage_pu", "vm, v mag, v()", "per unit"),
    _optional("base_kv", "base kv, vn, kv, nominal voltage, base voltage, voltage(), v(), 额定电压", "grid voltage"),
    _optional("angle_deg", "va, va deg, v angle, angle"),
    _optional("min_pu", "vmin, min vm, min voltage", "per unit"),
    _optional("max_pu", "vmax, max vm, max voltage", "per unit"),
    SIMULATED,
)
BRANCHES = (
    Column(
        "from_bus", ("from", "fbus", "from node", "sending bus", "sending end", "bus0", "首端节点", "首节点"), "text"
    ),
    Column("to_bus", ("to", "tbus", "to node", "receiving bus", "receiving end", "bus1", "末端节点", "末节点"), "text"),
    _optional("r_pu", "br r, resistance, 电阻", "per unit"),
    _optional("x_pu", "br x, reactance, 电抗", "per unit"),
    _optional("b_pu", "br b, susceptance", "per unit"),
    _optional("r_ohm", "resistance(), 电阻()", "impedance"),
    _optional("x_ohm", "reactance(), 电抗()", "impedance"),
    _optional("b_us", "susceptance()", "susceptance"),
    _optional("r_ohm_per_km", "r(), resistance(), 电阻()", "impedance per length"),
    _optional("x_ohm_per_km", "x(), reactance(), 电抗()", "impedance per length"),
    _optional("length_km", "len, 长度", "length"),
    _optional("rating_mva", "rate a, cont rating, s nom, capacity, limit", "apparent power"),
    _optional("max_i_ka", "imax, ampacity, rating(), max current", "current rating"),
    _optional("ratio", "tap, tr ratio, tap ratio, 变比"),
    _optional("shift_deg", "shift, angle, phase shift"),
    _STATE,
)
BRANCHES_WITH_LOADS = (*BRANCHES, *_LOADS)
GENERATORS = (
    Column("bus", (*_NAMES, "gen bus"), "text"),
    _optional("power_mw", "mw inj, pg, p, p set, active power, output, generation, gen, pgen, 有功出力", "power"),
    _optional("power_mvar", "mvar inj, qg, q, q set, reactive power, 无功出力", "reactive power"),
    _optional("voltage_pu", "vg, v setpoint, vm, v set", "per unit"),
    _optional("min_mvar", "qmin, min q", "reactive power"),
    _optional("max_mvar", "qmax, max q", "reactive power"),
    _optional("carbon_kg_per_mwh", "carbon(), co2(), carbon intensity(), emission factor()", "carbon intensity"),
    _STATE,
)
