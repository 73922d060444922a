"""The accounts of a record: what each market paid, and what the wear and the fees cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask, denoised
from ies_ml.trading.bids import TOLERANCE, tied_up
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.simulator import Record
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement:
    """A record with its accounts.

    Attributes:
        flows_mw: What was sold in each step, under `day_ahead`, `real_time` and `imbalance`. They add up to the export.
        paid_mw: For each reserve, what was sold in the blocks throughout which it was kept.
        accounts: What each market or cost brought in each step.
    """

    record: Record
    flows_mw: dict[str, Floats]
    paid_mw: dict[str, Floats]
    accounts: dict[str, Floats]

    @property
    def profits(self) -> Floats:
        return np.asarray(np.sum(list(self.accounts.values()), axis=0))

    @property
    def totals(self) -> dict[str, float]:
        return {name: float(values.sum()) + 0.0 for name, values in self.accounts.items()}


def settle(record: Record, outcomes: Outcomes, timeline: Timeline, site: Site) -> Settlement:
    """Price a record at what happened."""
    settings, step_h = timeline.case._settings, timeline.step_h
    export_mw = record.battery_mw + record.plant_mw
    apart_mw = export_mw - record.position_mw
    real_time_mw = np.zeros_like(apart_mw)
    if settings.real_time:
        real_time_mw = record.real_time_mw if settings.imbalance else apart_mw
    imbalance_mw = apart_mw - real_time_mw
    imbalance_mw = np.where(np.abs(imbalance_mw) > 1e-3 * TOLERANCE * site.unit_mw, imbalance_mw, 0.0)

    flows_mw, rates = {}, {}
    fees = site.export_fee_per_mwh * export_mw.clip(0) - site.import_fee_per_mwh * export_mw.clip(max=0)
    markets = {
        "day_ahead": (settings.day_ahead, record.position_mw, outcomes.day_ahead),
        "real_time": (settings.real_time, real_time_mw, outcomes.real_time),
    }
    for name, (market, sold_mw, price) in markets.items():
        if market:
            flows_mw[name], rates[name] = sold_mw, sold_mw * price
            fees = fees + market.fee_per_mwh * np.abs(sold_mw)
    if settings.imbalance or (settings.day_ahead and not settings.real_time):
        flows_mw["imbalance"] = imbalance_mw
        rates["imbalance"] = imbalance_mw * np.where(imbalance_mw > 0, outcomes.long, outcomes.short)
    paid_mw = _paid_reserves(record, timeline, site)
    rates |= {name: sold_mw * outcomes.reserves[name] for name, sold_mw in paid_mw.items()}
    if site.premium_per_mwh:
        rates["premium"] = site.premium_per_mwh * record.plant_mw
    accounts = {name: step_h * rate for name, rate in rates.items()} | {"fees": -step_h * fees, "wear": -record.wear}
    return Settlement(record=record, flows_mw=flows_mw, paid_mw=paid_mw, accounts=accounts)


def _paid_reserves(record: Record, timeline: Timeline, site: Site) -> dict[str, Floats]:
    """A block earns nothing if the reserves in one of its directions were short at any moment of it."""
    if not site.reserves:
        return {}
    store = site.store
    up_mw, down_mw, lowest_mwh, room_mwh = tied_up(site, record.reserves_mw)
    export_mw = record.battery_mw + record.plant_mw
    stored_mwh = np.r_[site.start_mwh, record.stored_mwh]
    free_mwh = np.r_[store.max_energy_mwh, record.usable_mwh] - stored_mwh

    def lacks(need_mw: Floats, spare_mw: Floats, need_mwh: Floats, spare_mwh: Floats) -> Mask:
        least_mwh = np.minimum(spare_mwh[:-1], spare_mwh[1:])
        return (need_mw > spare_mw + TOLERANCE * site.unit_mw) | (need_mwh > least_mwh + TOLERANCE * site.cycle_mwh)

    headroom_mw = np.minimum(store.discharge_limit_mw - record.battery_mw, site.export_mw - export_mw)
    footroom_mw = np.minimum(store.charge_limit_mw + record.battery_mw, site.import_mw + export_mw)
    lacks_up = lacks(up_mw, headroom_mw, lowest_mwh, stored_mwh)
    lacks_down = lacks(down_mw, footroom_mw, room_mwh, free_mwh)
    paid_mw = {}
    for name, reserve in site.reserves.items():
        blocks = timeline.traded_blocks(reserve.block_h)
        is_lost = np.bincount(blocks, (lacks_up & reserve.is_up) | (lacks_down & reserve.is_down)) > 0
        paid_mw[name] = np.where(is_lost[blocks], 0.0, record.reserves_mw[name])
    return paid_mw


def schedule_table(settled: Settlement, outcomes: Outcomes, timeline: Timeline, site: Site) -> pd.DataFrame:
    """Lay out a row for each step."""
    record, roles = settled.record, timeline.case._roles
    sizes = {
        "charge_mw": (-record.battery_mw).clip(0),
        "discharge_mw": record.battery_mw.clip(0),
        "stored_mwh": record.stored_mwh + site.floor_mwh,
        "capacity_mwh": (record.usable_mwh + site.floor_mwh) / site.full_share,
    }
    if site.plant_mw:
        sizes |= {"plant_mw": record.plant_mw, "curtailed_mw": outcomes.plant_mw - record.plant_mw}
    sizes |= {f"{name}_mw": values for name, values in (settled.flows_mw | settled.paid_mw).items()}
    prices = {f"{name}_price": getattr(outcomes, name) for name in ("day_ahead", "real_time") if getattr(roles, name)}
    if roles.long and roles.long == roles.short:
        prices["imbalance_price"] = outcomes.long
    elif roles.long:
        prices |= {"long_price": outcomes.long, "short_price": outcomes.short}
    if timeline.lead_steps is not None:
        offers = {"buy_below_price": record.buy_below, "sell_above_price": record.sell_above}
        prices |= {name: np.where(np.isinf(values), np.nan, values) for name, values in offers.items()}
    columns = {name: denoised(values, site.unit_mw) for name, values in sizes.items()}
    return pd.DataFrame({"time": timeline.times[timeline.traded], **columns, **prices, "profit": settled.profits + 0.0})
