"""What the market reports share."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ies_ml.arrays import Floats

SUPPLY = "Cumulative offer (MW)"


def add_steps(figure: go.Figure, price: Any, end_mw: Any, name: str, **line: Any) -> None:
    """Draw a staircase from each step's price and the output at which it ends."""
    price = np.asarray(price)
    end_mw = np.asarray(end_mw)
    figure.add_scatter(
        x=np.r_[0, end_mw], y=np.r_[price[0], price], mode="lines", name=name, line={"shape": "vh", **line}
    )


def price_window(offered: Floats, cleared: Floats) -> list[float]:
    """A price axis that shows where the market clears, however high the last steps are."""
    low = np.nanmin(cleared)
    high = np.nanmax(cleared)
    reach = max(abs(low), abs(high), high - low) or 1
    low = max(offered.min(), low - reach)
    high = min(offered.max(), high + reach)
    return [float(min(low, np.nanmin(cleared)) - reach / 20), float(max(high, np.nanmax(cleared)) + reach / 20)]


def money(value: float | None) -> str:
    """Write a market's sum of money, which may run to millions or be missing.

    >>> money(1_331_750_000), money(-136_650.4), money(None)
    ('1,331.75 million', '-136,650', '–')
    """
    if value is None:
        return "–"
    return f"{value / 1e6:,.2f} million" if abs(value) >= 1e7 else f"{value:,.0f}"


def price_axis(summary: dict[str, Any], name: str = "Price") -> str:
    """Name an axis of prices, with the summary's currency if it is known.

    >>> price_axis({"currency": "EUR"}), price_axis({})
    ('Price (EUR per MWh)', 'Price (per MWh)')
    """
    return f"{name} ({per_mwh(summary).strip()})"


def per_mwh(summary: dict[str, Any]) -> str:
    """Return the words that follow a price."""
    return f"{currency_suffix(summary)} per MWh"


def currency_suffix(summary: dict[str, Any]) -> str:
    """Return the word that follows a sum of money, with its space, or nothing if no table names the currency."""
    return f" {summary['currency']}" if summary.get("currency") else ""


def report_notes(summary: dict[str, Any]) -> list[str]:
    """Return the summary's notes, and one on how to name the currency if no table does."""
    unnamed = "No table names the currency. A header such as price (EUR/MWh) would."
    return [*summary["notes"], *([] if summary.get("currency") else [unnamed])]
