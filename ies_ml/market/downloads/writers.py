"""An offer in the layout of each download that has units, which its reader takes back."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.currencies import spelt
from ies_ml.market.downloads import aemo, end_points, isone, nyiso
from ies_ml.reporting.folder import to_csv

_TRADING_DAY_STARTS = pd.Timedelta(hours=4)  # AEMO's


@dataclass(frozen=True)
class Submission:
    """An offer that is ready for a layout.

    Attributes:
        steps: `time`, `unit`, `step`, `price` and `quantity_mw`, in order. Steps after 0 count from 1 with no gap.
    """

    steps: pd.DataFrame
    owner: str | None
    currency: str | None

    @property
    def rows(self) -> pd.MultiIndex:
        """Every period and unit. One that has no step is written as not available."""
        names = ["time", "unit"]
        return pd.MultiIndex.from_product([self.steps[name].unique() for name in names], names=names)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.rows.get_level_values("time"))

    @property
    def units(self) -> pd.Index:
        return self.rows.get_level_values("unit")

    def by_step(self, name: str, count: int) -> Floats:
        """Lay out `price`, `quantity_mw` or `end_mw` as (rows, steps 0 to `count`), with NaN where there is no step."""
        steps = self.steps.assign(end_mw=self.steps.groupby(["time", "unit"])["quantity_mw"].cumsum())
        wide = steps.pivot(index=["time", "unit"], columns="step", values=name)
        return wide.reindex(self.rows, columns=range(count + 1)).to_numpy(np.float64)


@dataclass(frozen=True)
class Format:
    """What a layout can hold, and how it is written. None stands for any.

    Attributes:
        period_min: The length of its periods.
        has_step_zero: Whether it tells self-scheduled output from a step.
        write: Returns each file's name and content.
    """

    title: str
    write: Callable[[Submission], dict[str, bytes]]
    zone: str | None = None
    period_min: int | None = None
    most_steps: int | None = None
    currency: str | None = None
    has_step_zero: bool = True


def _end_points(offer: Submission) -> dict[str, bytes]:
    count = max(offer.steps["step"].max(), 2)  # A sheet is told by its first two steps.
    price, end_mw = offer.by_step("price", count), offer.by_step("end_mw", count)
    money = "元" if offer.currency in (None, "CNY") else spelt(offer.currency)
    columns: dict[str, Any] = {"时间": offer.times.astype("str")} if offer.times[0] != pd.Timestamp(0) else {}
    columns |= {"发电企业": offer.owner} if offer.owner else {}
    columns["机组名称"] = offer.units
    if np.isfinite(price[:, 0]).any():
        columns |= {f"{end_points.SELF_SCHEDULED}出力(MW)": end_mw[:, 0]}
        columns |= {f"{end_points.SELF_SCHEDULED}报价({money}/MWh)": price[:, 0]}
    for step in range(1, count + 1):
        name = f"第{end_points.NUMERALS[step - 1] if count <= 10 else step}段"
        columns |= {f"{name}出力终点(MW)": end_mw[:, step], f"{name}报价({money}/MWh)": price[:, step]}
    return {"end-points.csv": to_csv(pd.DataFrame(columns))}


def _isone(offer: Submission) -> dict[str, bytes]:
    price, end_mw = offer.by_step("price", 10), offer.by_step("end_mw", 10)
    must_take_prices = np.unique(price[~np.isnan(price[:, 0]), 0])
    if len(must_take_prices) > 1:
        raise InputError("ISO New England's must-take energy has no price of its own. Give every step 0 the same one.")
    clock = wall_clock(offer.times)
    is_second_pass = wall_clock(offer.times - pd.Timedelta(hours=1)) == clock
    most_mw = np.nanmax(end_mw, axis=1, initial=0)
    columns: dict[str, Any] = {
        "H": "D",
        "Day": clock.strftime("%m/%d/%Y"),
        "Trading Interval": np.char.add([f"{hour + 1:02}" for hour in clock.hour], np.where(is_second_pass, "X", "")),
        "Masked Lead Participant ID": offer.owner,
        "Masked Asset ID": offer.units,
        "Must Take Energy": np.nan_to_num(end_mw[:, 0]),
        "Maximum Daily Energy Available": None,
        "Economic Maximum": most_mw,
        "Economic Minimum": None,
        **dict.fromkeys(f"{kind} Price" for kind in ("Cold Startup", "Intermediate Startup", "Hot Startup", "No Load")),
    }
    width_mw = np.c_[end_mw[:, :2], offer.by_step("quantity_mw", 10)[:, 2:]]  # Segments start below must-take energy.
    for step in range(1, 11):
        columns |= {f"Segment {step} Price": price[:, step], f"Segment {step} MW": width_mw[:, step]}
    columns |= {"Claim 10": None, "Claim 30": None, "Unit Status": np.where(most_mw > 0, "ECONOMIC", "UNAVAILABLE")}
    columns["Max Daily Award Limit"] = None
    comments = ["Day-Ahead Energy Market Offer", *(f"{isone.MUST_TAKE_PRICE}{one:.8g}" for one in must_take_prices)]
    return {"isone.csv": _lines(comments) + _rows(columns)}


def _nyiso(offer: Submission) -> dict[str, bytes]:
    price, end_mw = offer.by_step("price", 12), offer.by_step("end_mw", 12)
    columns = {
        "Masked Gen ID": offer.units,
        "Date Time": offer.times.tz_convert("UTC").strftime(nyiso.STAMP).str.upper(),
        "Duration": 1,
        "Market": "DAM",
        "Upper Oper Limit": np.nanmax(end_mw, axis=1, initial=0),
        "Bid Curve Format": "BLOCK",
        **{f"Dispatch MW{step}": end_mw[:, step] for step in range(1, 13)},
        **{f"Dispatch $/MW{step}": price[:, step] for step in range(1, 13)},
        "Masked Bidder ID": offer.owner,
    }
    return {"nyiso.csv": _rows(columns)}


def _aemo(offer: Submission) -> dict[str, bytes]:
    """A unit has ten prices for a trading day, and moves its MW among them from one interval to the next."""
    steps = offer.steps.groupby(["time", "unit", "price"], as_index=False)[["quantity_mw"]].sum()
    steps["day"] = _trading_day(pd.DatetimeIndex(steps["time"]))
    steps["step"] = steps.groupby(["day", "unit"])["price"].rank(method="dense").astype(int)
    if steps["step"].max() > 10:
        worst = steps.nlargest(1, "step").iloc[0]
        raise InputError(
            f"Unit {worst['unit']!r} has {worst['step']} prices in the trading day from 04:00 on "
            f"{worst['day']:%Y-%m-%d}, and AEMO's layout holds 10, with that of any self-scheduled output. "
            "Bid with one curve a day, and a lower steps_per_unit."
        )
    prices = steps.pivot_table("price", ["day", "unit"], "step", "first").reindex(columns=range(1, 11))
    daily = {
        **_aemo_keys("BIDDAYOFFER_D", prices.index.get_level_values("day"), prices.index.get_level_values("unit")),
        "PARTICIPANTID": offer.owner,
        **{f"PRICEBAND{band}": prices[band].to_numpy() for band in range(1, 11)},
    }
    bands = Submission(steps, offer.owner, offer.currency)
    width_mw = np.nan_to_num(bands.by_step("quantity_mw", 10))
    days = _trading_day(bands.times)
    ends = wall_clock(bands.times) + aemo.INTERVAL
    by_interval = {
        **_aemo_keys("BIDPEROFFER_D", days, bands.units),
        "INTERVAL_DATETIME": ends.strftime("%Y/%m/%d %H:%M:%S"),
        "PERIODID": (ends - days - _TRADING_DAY_STARTS) // aemo.INTERVAL,
        "MAXAVAIL": width_mw.sum(axis=1),
        **{f"BANDAVAIL{band}": width_mw[:, band] for band in range(1, 11)},
    }
    return {
        f"{name}.csv": _lines([name]) + _rows(columns) + _lines(["END OF REPORT"])
        for name, columns in (("BIDDAYOFFER_D", daily), ("BIDPEROFFER_D", by_interval))
    }


def _trading_day(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return (wall_clock(times) - _TRADING_DAY_STARTS).normalize()


def _aemo_keys(table: str, days: pd.Index, units: pd.Index) -> dict[str, Any]:
    dates = pd.DatetimeIndex(days).strftime("%Y/%m/%d %H:%M:%S")
    record = {"I": "D", "BID": "BID", table: table, "3": 3}
    return record | {"SETTLEMENTDATE": dates, "DUID": units, "BIDTYPE": "ENERGY", "DIRECTION": "GEN"}


def _rows(columns: Mapping[str, Any]) -> bytes:
    return to_csv(pd.DataFrame(dict(columns))).removeprefix(codecs.BOM_UTF8)


def _lines(comments: list[str]) -> bytes:
    return "".join(f'C,"{text}"\r\n' for text in comments).encode()


FORMATS = {
    "end-points": Format("a sheet of end points and prices", _end_points),
    "isone": Format("ISO New England's layout", _isone, isone.ZONE, 60, 10, "USD"),
    "nyiso": Format("NYISO's layout", _nyiso, nyiso.ZONE, 60, 12, "USD", has_step_zero=False),
    "aemo": Format("AEMO's layout", _aemo, aemo.ZONE, 5, None, "AUD", has_step_zero=False),
}
