"""The site in CVXPY: what the day's plan and hindsight have in common. Every array is (scenarios, steps)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InfeasibleError
from ies_ml.optimize.model import Constraints, add_up
from ies_ml.optimize.storage import Amount, StorageBlock, storage_block
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline

TIE_BREAK = 1e-6  # of the usual price: what keeps a battery from moving for nothing


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon:
    """The steps of a model.

    Attributes:
        days: The day that each step falls in, from 0.
        blocks: The same for each reserve's blocks.
    """

    step_h: float
    days: Ints
    blocks: Mapping[str, Ints]


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteBlock:
    """The variables of a site.

    Attributes:
        reserves_mw: What is sold of each reserve. It has one row, as it is the same in all scenarios.
        income: For each scenario, the premium less the wear and the connection's fees.
    """

    storage: StorageBlock
    plant_mw: cp.Expression
    export_mw: cp.Expression
    reserves_mw: dict[str, cp.Expression]
    income: cp.Expression
    constraints: Constraints


def site_block(
    site: Site,
    horizon: Horizon,
    *,
    rows: int,
    start_mwh: Sequence[Amount],
    usable_mwh: Floats | cp.Expression,
    available_mw: Floats | cp.Expression,
    trusted_mw: Amount = 0.0,
    counts_fade: bool = False,
) -> SiteBlock:
    """Build the battery, its wear, the reserves that it keeps, the plant and the connection.

    Args:
        rows: 1 if the battery does the same in all scenarios, and else their number.
        start_mwh: The energy in each band of depth.
        usable_mwh: (1, days + 1): what the battery can hold on the day before, and on each day.
        available_mw: What the plant can give.
        trusted_mw: What the battery may count on beyond that, so that one calm scenario does not forbid all charging.
        counts_fade: Whether each day's wear is taken off the later days' `usable_mwh`.
    """
    step_h, steps = horizon.step_h, len(horizon.days)
    storage = storage_block(site.store, (rows, steps), step_h, sum(start_mwh), "the battery")
    constraints = dict(storage.constraints)
    # This holds for either direction alone, and so leaves less for the binaries that keep the two apart.
    charge_limit_mw, discharge_limit_mw = site.store.charge_limit_mw, site.store.discharge_limit_mw
    shared_mw = discharge_limit_mw * storage.charge_mw + charge_limit_mw * storage.discharge_mw
    constraints["the sharing of a step"] = shared_mw <= charge_limit_mw * discharge_limit_mw
    drawn_mwh = _drawn_by_band(site, storage, start_mwh, constraints)
    by_day = spreading(horizon.days)

    if counts_fade and site.fades_with_use:
        faded_mwh = add_up([band.fade_per_mwh * drawn for band, drawn in zip(site.bands, drawn_mwh, strict=True)])
        left_mwh = cp.Variable(usable_mwh.shape)
        lost_mwh = usable_mwh - left_mwh
        constraints["the capacity at the start"] = lost_mwh[:, :2] == 0
        if by_day.shape[0] > 1:
            constraints["the fade"] = lost_mwh[:, 2:] == lost_mwh[:, 1:-1] + (faded_mwh @ by_day.T)[:, :-1]
        usable_mwh = left_mwh
    most_mwh = cp.Constant(0) + usable_mwh @ spreading(np.r_[0, horizon.days + 1])
    if site.fades_with_use or site.fade_mwh_per_day:
        constraints["the capacity"] = storage.energy_mwh <= most_mwh
    if site.end_share is not None:
        nights = np.cumsum(np.bincount(horizon.days))
        constraints["the end of each day"] = storage.energy_mwh[:, nights] == site.end_share * usable_mwh[:, 1:]
    if np.isfinite(site.daily_mwh):
        constraints["the cycles of each day"] = add_up(drawn_mwh) @ by_day.T <= site.daily_mwh
    if not site.trades_energy:
        constraints["the lack of a market for energy"] = storage.throughput_mwh == 0

    reserves_mw = {
        name: cp.Variable((1, horizon.blocks[name][-1] + 1), bounds=[reserve.min_mw, reserve.max_mw])
        @ spreading(horizon.blocks[name])
        for name, reserve in site.reserves.items()
    }
    up = [(reserves_mw[name], reserve.hold_h) for name, reserve in site.reserves.items() if reserve.is_up]
    down = [(reserves_mw[name], reserve.hold_h) for name, reserve in site.reserves.items() if reserve.is_down]
    up_mw, down_mw = (add_up([sold_mw for sold_mw, _ in sold]) for sold in (up, down))
    if site.reserves:
        up_mwh, down_mwh = (add_up([hold_h * sold_mw for sold_mw, hold_h in sold]) for sold in (up, down))
        constraints |= storage.reserve_power(up_mw, down_mw) | storage.reserve_energy(up_mwh, down_mwh, most_mwh)

    plant_mw: cp.Expression = cp.Constant(np.zeros((1, steps)))
    export_mw = storage.output_mw
    if site.plant_mw:
        plant_mw = cp.Variable(available_mw.shape, nonneg=True)
        export_mw = export_mw + plant_mw
        constraints["the plant's power"] = plant_mw <= available_mw
        constraints["the limit on export"] = export_mw + up_mw <= site.export_mw
        constraints["the limit on import"] = down_mw - export_mw - trusted_mw <= site.import_mw

    costs = [band.cost_per_mwh * drawn for band, drawn in zip(site.bands, drawn_mwh, strict=True)]
    costs.append(TIE_BREAK * storage.throughput_mwh)
    if site.import_fee_per_mwh or site.export_fee_per_mwh:
        costs.append(step_h * cp.maximum(site.export_fee_per_mwh * export_mw, -site.import_fee_per_mwh * export_mw))
    income = cp.sum(step_h * (site.premium_per_mwh + TIE_BREAK / 2) * plant_mw - add_up(costs), axis=1)
    return SiteBlock(
        storage=storage,
        plant_mw=plant_mw,
        export_mw=export_mw,
        reserves_mw=reserves_mw,
        income=income,
        constraints=constraints,
    )


def horizon_of(timeline: Timeline, minutes_by_day: list[Ints], step_h: float) -> Horizon:
    """Lay out a model's steps from the minute of the clock at which each starts."""
    return Horizon(
        step_h=step_h,
        days=np.repeat(np.arange(len(minutes_by_day)), list(map(len, minutes_by_day))),
        blocks={
            name: timeline.blocks_of(minutes_by_day, reserve.block_h)
            for name, reserve in timeline.case._settings.reserves.items()
        },
    )


def unkept_promise(site: Site, battery: BatteryState, when: str) -> InfeasibleError:
    """Word the error for a model that has no answer. Only a reserve that must be sold or a day's end can cause that."""
    owed = " and ".join(name for name, reserve in site.reserves.items() if reserve.min_mw)
    promise = f"keep its reserve, the min_mw of {owed}," if owed else "reach its end_of_day_soc_pct"
    capacity_mwh = site.capacity_mwh(battery.usable_mwh)
    return InfeasibleError(
        f"The battery cannot {promise} {when}, when it starts with {battery.stored_mwh + site.floor_mwh:.4g} of "
        f"{capacity_mwh:.4g} MWh. Promise less, or ease its limits on cycles and at the connection."
    )


def spreading(groups: Ints) -> sparse.csc_array:
    """Return the matrix that gives each step the value of its group, when a row is multiplied by it."""
    return sparse.csc_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _drawn_by_band(
    site: Site, storage: StorageBlock, start_mwh: Sequence[Amount], constraints: Constraints
) -> list[cp.Expression]:
    """Share the cells' flows among the bands of depth, each a small store, and add the constraints that this takes."""
    store, step_h = site.store, storage.step_h
    drawn_mw = storage.discharge_mw / store.discharge_efficiency
    if len(site.bands) == 1:
        return [step_h * drawn_mw]
    lossless = replace(
        store,
        discharge_limit_mw=store.discharge_limit_mw / store.discharge_efficiency,
        charge_efficiency=1.0,
        discharge_efficiency=1.0,
    )
    bands = [
        storage_block(replace(lossless, max_energy_mwh=band.width_mwh), drawn_mw.shape, step_h, start, f"band {place}")
        for place, (band, start) in enumerate(zip(site.bands, start_mwh, strict=True))
    ]
    for band in bands:
        constraints |= band.constraints
    filled_mw = store.charge_efficiency * storage.charge_mw
    constraints["the filling of the bands"] = add_up([band.charge_mw for band in bands]) == filled_mw
    constraints["the drawing of the bands"] = add_up([band.discharge_mw for band in bands]) == drawn_mw
    return [step_h * band.discharge_mw for band in bands]
