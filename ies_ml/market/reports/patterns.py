"""The report of `market patterns`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.market.patterns.shapes import SHARES
from ies_ml.market.patterns.survey import Survey
from ies_ml.market.reports.parts import per_mwh, price_axis, report_notes
from ies_ml.messages import percent
from ies_ml.reporting.charts import PALETTE, as_text, chart
from ies_ml.reporting.page import Page, Section

_MOST_GROUPS = 20
_OFFERS_SHOWN = 12


def patterns_page(result: Survey) -> Page:
    summary = result.summary
    listed = pd.DataFrame(result.summary["patterns"])
    commonest = max(summary["patterns"], key=lambda pattern: pattern["share"])
    answer = f"Patterns among {summary['n_offers']:,} offers of {summary['n_units']:,} units: {len(listed)}. "
    answer += f"The commonest is {commonest['name']}, with {percent(commonest['share'])}."
    low, high = summary["price_range"]
    shapes = "Bold lines are medians and faint ones single offers. "
    shapes += f"Prices are clipped to between {low:,.4g} and {high:,.4g}{per_mwh(summary)}."
    sections = [Section("Shapes", shapes, [_shapes(result)], listed)]
    for by, shares in result.shares.groupby("by", sort=False):
        text = "" if by == "month" else f"The {_MOST_GROUPS} with the most offers, at most. shares.csv has all."
        sections.append(Section(f"By {by}", text, [_shares(str(by), shares, result.patterns.names_)]))
    if summary["methods"]:
        methods = pd.DataFrame(summary["methods"]).T.rename_axis("method").reset_index()
        text = (
            "A high silhouette means compact clusters. Leakage is the largest share of a cluster's links to its "
            "nearest neighbours that leave it, and agreement the adjusted Rand index with the patterns above."
        )
        sections.append(Section("Chameleon and k-means", text, table=methods))
        sections.append(Section("Other counts", "", table=pd.DataFrame(summary["counts"])))
    figures = {row["name"].capitalize(): percent(row["share"]) for row in summary["patterns"]}
    return Page("Offer patterns", answer, figures, sections, summary["cautions"], report_notes(summary), [listed])


def _shapes(result: Survey) -> go.Figure:
    figure = chart("Share of the capacity on offer (%)", price_axis(result.summary))
    patterns = result.patterns
    for label, name in enumerate(patterns.names_):
        some = patterns.exemplars_[patterns.labels_ == label][:_OFFERS_SHOWN]
        style = {"mode": "lines", "legendgroup": name, "name": name, "line_color": PALETTE[label % len(PALETTE)]}
        x = np.tile(np.r_[100 * SHARES, np.nan], len(some))
        y = np.c_[some, np.full(len(some), np.nan)].ravel()
        figure.add_scatter(x=x, y=y, opacity=0.25, line_width=1, showlegend=False, hoverinfo="skip", **style)
        figure.add_scatter(x=100 * SHARES, y=patterns.typical_[label], line_width=3, **style)
    return figure


def _shares(by: str, shares: pd.DataFrame, names: list[str]) -> go.Figure:
    table = shares.pivot_table("share", "group", "pattern", observed=False)
    if by != "month":
        table = table.loc[shares.groupby("group")["n_offers"].sum().nlargest(_MOST_GROUPS).index]
    figure = chart(by.capitalize(), "Share of offers (%)")
    for name in names:
        figure.add_bar(x=as_text(table.index), y=100 * table[name], name=name)
    return figure.update_layout(barmode="stack", xaxis_type="category", legend_traceorder="normal")
