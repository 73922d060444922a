"""How much of the energy that enters a hub, and of the heat that arises in it, is put to use."""

from collections import defaultdict

from ies_ml.dispatch.hub.schedule import Schedule

_USES = ("loads", "sales")


def overall_efficiency(schedule: Schedule) -> float | None:
    """Return what loads and sales take, over what is bought, generated and drawn from stores. None if that is nothing.

    Heat that a heat pump or a chiller moves is not counted as entering, so with those it may be above one.
    """
    hub = schedule.hub
    used_mwh = hub.step_h * sum(flow.power_mw.sum() for flow in schedule.flows if flow.kind in _USES)
    entered_mwh = hub.step_h * sum(f.power_mw.sum() for f in schedule.flows if f.kind in ("supplies", "renewables"))
    entered_mwh += sum(level_mwh[0] - level_mwh[-1] for level_mwh in schedule.decisions.stored_mwh.values())
    return float(used_mwh / entered_mwh) if entered_mwh > hub.step_h * schedule.noise_mw else None


def thermal_efficiency(schedule: Schedule) -> float | None:
    """Return the heat that is used, over that and the heat that is lost. None if there is neither.

    Heat is used by loads, sales, capture, and converters that turn it into something other than heat. It is lost
    through vents, from heat stores, and as whatever any other converter takes in and does not give out.
    """
    hub = schedule.hub
    heat = set(hub.heat_carriers)
    users = {name for name, part in hub.converters.items() if heat & set(part.inputs) and not heat & set(part.outputs)}
    used_mwh = 0.0
    lost_mwh: dict[tuple[str, str], float] = defaultdict(float)
    for flow in schedule.flows:
        taken_mwh = hub.step_h * float(flow.power_mw.sum()) * (-1 if flow.gives else 1)
        is_user = flow.kind in (*_USES, "captures") or (flow.kind == "converters" and flow.part in users)
        if is_user:
            used_mwh += taken_mwh if flow.carrier in heat else 0.0
        elif flow.kind == "converters" or (flow.kind in ("vents", "stores") and flow.carrier in heat):
            lost_mwh[flow.kind, flow.part] += taken_mwh
    for name, level_mwh in schedule.decisions.stored_mwh.items():
        if hub.stores[name].carrier in heat:
            lost_mwh["stores", name] -= level_mwh[-1] - level_mwh[0]
    total_mwh = used_mwh + sum(max(mwh, 0.0) for mwh in lost_mwh.values())
    return used_mwh / total_mwh if total_mwh > hub.step_h * schedule.noise_mw else None
