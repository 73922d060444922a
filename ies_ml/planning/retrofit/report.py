"""The report of `planning retrofit`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.messages import percent
from ies_ml.planning.retrofit.study import Appraisal
from ies_ml.reporting.charts import BLUE, PALETTE, RED, SKY, as_text, chart, in_currency, money_axis
from ies_ml.reporting.page import Page, Section

_MOST_RANKS = 6


def overview(result: Appraisal) -> pd.DataFrame:
    plants = result.tables["plants"]
    shown = [name for name in ("rank", "plant", "score", "npv", "irr_pct", "payback_years") if name in plants]
    return plants[shown].assign(first_in_draws=plants["plant"].map(result.rank_shares[1].map(percent)))


def retrofit_page(result: Appraisal) -> Page:
    case = result.case
    summary = result.summary
    tables = result.tables
    table = overview(result)
    first = table.iloc[0]
    leaders = table["plant"][table["rank"] == 1]
    spread = case.method.weight_spread
    answer = f"{first['plant']} ranks first of {len(table)}, with a score of {first['score']:.4f}."
    if len(leaders) > 1:
        answer = f"{', '.join(leaders)} tie for first, with a score of {first['score']:.4f}."
    elif len(table) > 1:
        answer += (
            f" It stays first in {first['first_in_draws']} of draws that move each weight by up to {percent(spread)}."
        )
    answer += f" But the NPV of {first['plant']} is negative." if first["plant"] in summary["negative_npv"] else ""
    figures = {f"Score of {row.plant}": f"{row.score:.4f}" for row in table.head(4).itertuples()}
    figures["Worst consistency ratio"] = f"{max(summary['consistency_ratios'].values()):.4f}"

    scores = chart("Plant", "Score (0 to 1)").update_xaxes(type="category").update_yaxes(range=[0, 1])
    colours = [RED if name in summary["negative_npv"] else BLUE for name in table["plant"]]
    scores.add_bar(x=as_text(table["plant"]), y=table["score"], marker_color=colours)
    shares = chart("Plant", "Draws (%)").update_xaxes(type="category").update_layout(barmode="stack", showlegend=True)
    for rank in result.rank_shares.columns[:_MOST_RANKS]:
        shares.add_bar(x=as_text(table["plant"]), y=100 * result.rank_shares[rank][table["plant"]], name=f"rank {rank}")
    indicators = case.indicators.T.rename_axis("indicator").reset_index(allow_duplicates=True)
    sections = [
        Section(
            "Ranking", "Red marks a negative NPV. Beside it, the ranks when all weights move.", [scores, shares], table
        ),
        Section("Indicators", f"Money is as the case gives it{in_currency(case.currency)}.", table=indicators),
        Section(
            "Weights",
            f"A bar spans the weights at which {first['plant']} stays first, and a dot marks the weight given.",
            [_ranges_chart(result.weight_ranges)],
            tables["weights"].merge(result.weight_ranges.drop(columns="weight"), "left", "criterion"),
        ),
        Section(
            "Other trials", "Scores with a plant dropped, by one judge, or scaled otherwise.", table=tables["trials"]
        ),
    ]
    if case.cash_flows:
        flows = chart("Year", money_axis("Sum so far, undiscounted", case.currency))
        for name, amounts in case.cash_flows.items():
            flows.add_scatter(y=np.cumsum(amounts), name=as_text([name])[0], mode="lines")
        sections.append(Section("Cash flows", charts=[flows]))
    return Page(
        case.title, answer, figures, sections, summary["cautions"], summary["notes"], overview=[overview(result)]
    )


def _ranges_chart(ranges: pd.DataFrame) -> go.Figure:
    figure = chart("Weight (share of the whole)", "Criterion").update_layout(showlegend=False)
    figure.update_yaxes(autorange="reversed", type="category", dtick=1).update_xaxes(range=[0, 1])
    names = as_text(ranges["criterion"])
    widths = ranges["most"] - ranges["least"]
    figure.add_bar(x=widths, base=ranges["least"], y=names, orientation="h", marker_color=SKY, name="stays first")
    return figure.add_scatter(x=ranges["weight"], y=names, mode="markers", marker_color=PALETTE[-1], name="given")
