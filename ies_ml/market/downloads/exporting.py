"""From an offer to the files of a market's layout."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.errors import InputError, check_type
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.inputs.clock.zones import existing_instants, to_instants, wall_clock
from ies_ml.inputs.currencies import may_be_same
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.table import read_layouts
from ies_ml.manifest import REPORT, SUMMARY, own_files, replace_result
from ies_ml.market import tables
from ies_ml.market.bidding.bid import Bid
from ies_ml.market.currencies import currency_in
from ies_ml.market.downloads.importing import read_contents
from ies_ml.market.downloads.writers import FORMATS, Format, Submission
from ies_ml.market.offers import Offers
from ies_ml.market.rules import check_offers
from ies_ml.market.spans import on_one_step, repeated, span_of, spread
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain, to_json

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_DIGITS = 1e-6  # of a unit's whole offer or of a price: what files keep of a figure


def export_offer(
    offer: Bid | Offers | str | Path, format: str, *, owner: str | None = None, options: ReadOptions | None = None
) -> Result:
    """Lay out an offer as a market does. The files are read back first, and must give the same offer.

    Args:
        offer: A bid, offers, the folder of a bid's result, or a table of offers such as its `offer.csv`.
        format: `end-points` for the sheet of China's markets, `isone`, `nyiso` or `aemo`.
        owner: The participant's name in the files. By default it is the bid's owner.
        options: How to read a table. Times that have no zone are those of `timezone`, or else of the layout's market.

    Returns:
        A result whose `write(folder)` writes the files. Its summary has their names as `files`, and `format`,
        `currency`, `n_units` and `n_periods`.

    Raises:
        InputError: The offer cannot be read, or has more steps, shorter periods or names than the layout holds.
    """
    if format not in FORMATS:
        raise InputError(f"{argument('format')} is {format!r}. Give one of {', '.join(FORMATS)}.")
    layout = FORMATS[format]
    offers, about, sources = _opened(offer, options or ReadOptions())
    check_offers(offers)
    currency = currency_in(offers.notes) or about.get("currency")
    placed, notes = _on_periods_of(layout, on_one_step(offers))
    steps = _numbered(placed, layout)

    files = layout.write(Submission(steps, owner or about.get("owner"), currency))
    _check_read_back(files, steps, layout)
    cautions = _gap_cautions(placed)
    if currency and layout.currency and not may_be_same(currency, layout.currency):
        cautions.append(
            f"The prices are in {currency}, and {layout.title} is for {layout.currency}. None is converted."
        )
    if not layout.has_step_zero and (placed.step == 0).any():
        cautions.append(f"Self-scheduled output is an ordinary step at its price in {layout.title}.")
    if not currency:
        notes.append(f"The offer names no currency, and the files will be read as {layout.currency or 'CNY'}.")
    if layout.currency:
        notes.append("Only energy is offered. Start-up costs, minimum outputs, ramps and reserves are left out.")
    summary = {
        "format": format,
        "files": list(files),
        "currency": currency,
        "n_units": steps["unit"].nunique(),
        "n_periods": steps["time"].nunique(),
        "cautions": cautions,
        "notes": [*notes, *offers.notes],
    }
    return _Export(files, steps, layout.title, plain(summary), sources)


@dataclass(frozen=True, eq=False)
class _Export(Result):
    files: dict[str, bytes]
    steps: pd.DataFrame
    title: str
    summary: dict[str, Any]
    sources: tuple[Path, ...]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def write(self, folder: str | Path) -> Path:
        """Write the layout's files, beside `summary.json` and `report.html`."""
        account = {SUMMARY: (to_json(self.summary) + "\n").encode(), REPORT: self._page().render().encode()}
        replace_result(Path(folder), self.files | account, self.sources)
        return Path(folder) / REPORT

    def _page(self) -> "Page":
        from ies_ml.market.reports.offers import export_page

        return export_page(self.steps, self.title, self.summary)

    def _input_files(self) -> Iterable[Path]:
        return self.sources


def _opened(offer: Bid | Offers | str | Path, options: ReadOptions) -> tuple[Offers, dict[str, Any], tuple[Path, ...]]:
    """Return the offers, the summary of the bid that they are from if there is one, and the files that were read."""
    if isinstance(offer, Bid):
        return Offers.from_frame(offer.offer, "The offer"), offer.summary, offer.sources
    if not isinstance(offer, str | Path):
        check_type(offer, Offers, "read_offers, or give a Bid or a path")
        return offer, {}, ()
    path = Path(offer) / "offer.csv" if Path(offer).is_dir() else Path(offer)
    offers = tables.read_offers(path, options)
    if offers.times.tz is not None and options.timezone is None:
        zone = tables.zone_of_offsets(read_layouts(path, tables.OFFER_COLUMNS, options)[0], options)
        offers = replace(offers, times=offers.times.tz_convert(zone or offers.times.tz))
    if path.name == "offer.csv" and SUMMARY in own_files(path.parent):
        return offers, json.loads(path.with_name(SUMMARY).read_bytes()), (path, path.with_name(SUMMARY))
    return offers, {}, (path,)


def _on_periods_of(layout: Format, offers: Offers) -> tuple[Offers, list[str]]:
    """Put offers on a layout's clock, and repeat them for each of its periods."""
    if layout.zone is None or layout.period_min is None:
        return offers, []
    if not offers.is_dated:
        raise InputError(f"{offers.label} has no times, and {layout.title} needs them. Add a time column.")
    notes = [] if offers.times.tz else [f"The times have no zone, and were taken to be those of {layout.zone}."]
    times = existing_instants(offers.times, layout.zone, offers.label)
    span = span_of(offers.times)
    if span != layout.period_min:
        notes.append(f"Each offer stands for {span} minutes, and was repeated every {layout.period_min}.")
    if span % layout.period_min == 0:
        offers = spread(offers if offers.times.tz else replace(offers, times=times), span, layout.period_min)
        offers = replace(offers, times=offers.times.tz_convert(layout.zone))
    if span_of(offers.times) % layout.period_min:
        raise InputError(
            f"{offers.label} has periods that start every {span_of(offers.times)} minutes of the clock, and "
            f"{layout.title} has periods of {layout.period_min}. Choose another {argument('format')}."
        )
    return offers, notes


def _numbered(offers: Offers, layout: Format) -> pd.DataFrame:
    """Tabulate the steps that have a width, numbered as a layout needs them, and refuse more than it holds."""
    steps = offers.to_frame().astype({"unit": "str"})
    steps = steps[steps["quantity_mw"] > 0]
    if steps.empty:
        raise InputError(f"{offers.label} offers nothing. Give at least one step.")
    if not layout.has_step_zero:
        steps = steps.sort_values(["time", "unit", "price"], kind="stable")
    is_priced = (steps["step"] > 0) | (not layout.has_step_zero)
    steps = steps.assign(step=is_priced.groupby([steps["time"], steps["unit"]]).cumsum())
    if layout.most_steps and steps["step"].max() > layout.most_steps:
        worst = steps.nlargest(1, "step").iloc[0]
        raise InputError(
            f"{offers.label}: unit {worst['unit']!r} has {worst['step']} steps at {worst['time']:%Y-%m-%d %H:%M}, and "
            f"{layout.title} holds {layout.most_steps}. Bid again with steps_per_unit in the case's rules."
        )
    return steps


def _check_read_back(files: dict[str, bytes], steps: pd.DataFrame, layout: Format) -> None:
    """Import the files, and refuse them unless each unit offers the same MW at the same prices in each period."""
    found = Offers.from_frame(read_contents(files).offers).to_frame()
    if found["time"].dt.tz is not None:
        found["time"] = found["time"].dt.tz_convert(steps["time"].dt.tz)
    keys = ["time", "unit", "price"]
    written, read = (
        rows.astype({"unit": "str"})
        .assign(price=rows["price"].map("{:.8g}".format).astype(float))
        .groupby(keys)["quantity_mw"]
        .sum()
        for rows in (steps, found)
    )
    written, read = written.align(read, fill_value=0)
    differs = (written - read).abs() > _DIGITS * np.maximum(written.groupby(keys[:2]).transform("sum"), 1)
    if differs.any():
        first = (written[differs] > 0).reset_index().sort_values("quantity_mw").iloc[-1]
        raise InputError(
            f"In {layout.title}, unit {first['unit']!r} would not be read back with its step at {first['price']:g}. "
            "Check that its name is plain text."
        )


def _gap_cautions(offers: Offers) -> list[str]:
    """Warn of the periods of the offer's days in which no unit offers."""
    if not offers.is_dated:
        return []
    midnights = to_instants(wall_clock(offers.times).normalize().unique(), offers.times.tz)
    missing = repeated(midnights, DAY_MIN, span_of(offers.times))[1].difference(offers.times)
    if missing.empty:
        return []
    return [f"Periods of those days that have no offer, and no row: {len(missing)}, from {missing[0]:%Y-%m-%d %H:%M}."]
