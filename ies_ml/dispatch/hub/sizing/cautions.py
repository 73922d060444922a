"""What limits the answer of a sizing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ies_ml.dispatch.hub.sizing.ranges import Range
from ies_ml.dispatch.hub.sizing.year import years_of
from ies_ml.dispatch.hub.study import HubResult
from ies_ml.errors import listed
from ies_ml.messages import Note, argument
from ies_ml.optimize.assurance import breach_cautions, early_stop_cautions, mismatch
from ies_ml.optimize.storage import Rounded

if TYPE_CHECKING:
    from ies_ml.dispatch.hub.sizing.study import HubSizing

_FAR_OFF = 0.02  # of the annual cost
_NEARLY_WHOLE = 0.02  # of a year
_LIKE_A_SHARE_PCT = 0.2
_DAY_H = 24
_SURE = 0.25  # of the saving: more doubt than this gets a caution
_SAID_HERE = ("breach", "stopped-early", "cut-month")  # the codes of a replay's cautions that these replace


def sizing_cautions(result: "HubSizing") -> Iterator[str]:
    """Yield every caution, with the gravest first."""
    if result.case.remark:
        yield result.case.remark
    replays = {"The replay": result.found.replayed}
    if isinstance(result.standing, HubResult):
        replays["The replay of the plant as it stands"] = result.standing
    yield from breach_cautions({subject: replay.violations for subject, replay in replays.items()})
    yield from _against_the_standing_plant(result)
    yield from _of_the_case(result)
    if result.is_on_typical_days:
        yield from _of_typical_days(result)

    solutions = [one.solution for one in (result.found.choice, *result.front[1:])]
    solutions += [replay.solution for replay in replays.values()]
    yield from early_stop_cautions([one for one in solutions if not (isinstance(one, Rounded) and one.gap)])
    yield from _of_the_replays_gaps(result, list(replays.values()))
    for caution in result.recommended[1].summary["cautions"]:
        if not (isinstance(caution, Note) and caution.code in _SAID_HERE):
            yield caution


def sizing_notes(result: "HubSizing") -> Iterator[str]:
    """Yield what the search did beyond what it was asked to, and how far the front has been checked."""
    problem = result.problem
    if added := sorted(result.found.added):
        days = listed(problem.hub.times[step].date() for step in added)
        yield f"Earlier sizes could not balance the hub on {days}, so the sizes were chosen again with those days."
    if problem.typical_days and not result.is_on_typical_days:
        yield (
            "The sizes were chosen on the whole horizon. Typical days would have been over half of it, "
            "did not fit its steps, or gave no sizes that meet every load."
        )
    if len(result.front) > 1:
        yield "Only the front's point of least cost was replayed. The others are the sizing model's estimates."


def _against_the_standing_plant(result: "HubSizing") -> Iterator[str]:
    if result.standing_year is None:
        conflict = getattr(result.standing, "conflict", "")
        yield f"The plant as it stands cannot run, so there is no saving or payback{conflict and ': '}{conflict}."
        return
    loss = result.found_year["annual_cost"] - result.standing_year["annual_cost"]
    if result.is_overruled:
        remedy = f" Try {argument('typical_days', 'all')}." if result.is_on_typical_days else ""
        yield (
            f"The sizes that the model chose replay at {loss:,.6g} a year more than the plant as it stands, "
            f"so nothing is added.{remedy}"
        )
    elif loss > 0 and result.found.choice.sizes != result.problem.standing:
        yield f"These sizes cost {loss:,.6g} a year more than the plant as it stands, which the least sizes rule out."


def _of_the_replays_gaps(result: "HubSizing", replays: list[HubResult]) -> Iterator[str]:
    """Warn where rounded on and off decisions miss the gap, or leave much of the saving in doubt."""
    rounded = [one.solution for one in replays if isinstance(one.solution, Rounded) and one.solution.gap]
    doubt = max(((one.gap or 0.0) * abs(one.objective) for one in rounded), default=0.0) / years_of(result.problem.hub)
    is_in_doubt = False
    if result.standing_year and result.found.choice.sizes != result.problem.standing:
        is_in_doubt = doubt > _SURE * abs(result.standing_year["annual_cost"] - result.found_year["annual_cost"])
    if is_in_doubt or any(one.status != "optimal" for one in rounded):
        yield (
            f"With converters that switch on and off, a replay may cost up to {doubt:,.6g} a year more than the best "
            f"schedule, and the saving is no surer. A lower {argument('SolveOptions.gap')} may narrow that."
        )


def _of_the_case(result: "HubSizing") -> Iterator[str]:
    problem = result.problem
    years = years_of(problem.hub)
    if not round(years) or abs(years - round(years)) > _NEARLY_WHOLE:
        days = problem.hub.steps * problem.hub.step_h / _DAY_H
        yield f"The horizon is {days:,.4g} days, and is scaled to a year. Give whole years, so that each season counts."
    if result.case.discount_rate is None:
        yield "The case has no discount_rate, so capital is spread over its life with no interest."
    sizes = result.recommended[0]
    for one in problem.ranges:
        if 0 < (upkeep_pct := one.part.sizing.upkeep_pct) < _LIKE_A_SHARE_PCT:
            yield f"The upkeep of {one.label} is {upkeep_pct:g} % a year. If that is a share, give it in percent."
    if full := [one.label for one in problem.ranges if _is_at_its_largest(one, sizes[one.label])]:
        yield f"The range is used up for {listed(full)}. A wider one may cost less."


def _is_at_its_largest(one: Range, size: tuple[float, ...]) -> bool:
    return any(least < most == own for least, most, own in zip(one.least, one.most, size, strict=True))


def _of_typical_days(result: "HubSizing") -> Iterator[str]:
    remedy = argument("typical_days", "all")
    error = mismatch(result.found.choice.annual_cost, result.found_year["annual_cost"])
    if error > _FAR_OFF:
        yield (
            f"The typical days miss the replayed cost by {100 * error:.2g} %, so other sizes may be better. "
            f"Raise {argument('typical_days')}, or give {remedy}."
        )
    plant = result.problem.largest
    slow = [name for name, part in plant.stores.items() if _may_last_days(result, name, part.carrier)]
    slow += [name for name, part in plant.loads.items() if part.shift and part.shift.within_h > _DAY_H]
    slow += [name for name, part in plant.converters.items() if max(part.min_up_h, part.min_down_h) > _DAY_H]
    if slow:
        yield (
            f"Typical days carry nothing from one day to the next, so they cannot value {listed(slow)} over "
            f"several days. The replay does, but for the best sizes give {remedy}."
        )


def _may_last_days(result: "HubSizing", name: str, carrier: str) -> bool:
    """Tell whether a store, at its largest, is too slow to cycle in a day or holds more than a mean day's use."""
    store = result.problem.largest.stores[name].store
    schedule = result.found.replayed.schedule
    used_mw = schedule.total_mw(carrier, gives=False) - schedule.of_kind_mw("stores", carrier, gives=False)
    room_mwh = store.max_energy_mwh - store.min_energy_mwh
    power_mw = min(store.charge_limit_mw, store.discharge_limit_mw)
    return bool(power_mw and room_mwh > _DAY_H * min(power_mw / 2, used_mw.mean()))
