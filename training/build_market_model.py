"""Train the shipped model of the example `market`, and write its card: `python training/build_market_model.py`."""

from pathlib import Path

from ies_ml import bundled
from ies_ml.market import RivalForecaster, backtest, forecast_rivals, read_bid_case, read_market
from ies_ml.messages import percent

NAME = "market-example"
MODELS = Path(__file__).parents[1] / "models"

CARD = """\
# {name}

Forecasts the rivals of G1 in the **simulated** example `market`. It is of no use in any other market.

    ies-ml market bid market --model {name} --case market/case.toml

| | |
|---|---|
| Trained by | `ies-ml market train market --owner G1 --disclosure-lag 30 --until 2024-11-30` |
| Error in December 2024 | MAPE {mape:.1f} %, against {last:.1f} % for the last disclosed curve |
| Central 80 % of scenarios | held {held} of true values |
| Bids in December 2024, under `case.toml` | won {share} of hindsight's gain over the cost bid |
| Data | {credit} |
"""

if __name__ == "__main__":
    folder = bundled.example("market").folder
    market = read_market(folder)
    model = RivalForecaster.from_recipe(bundled.recipes()[NAME]).fit(market, "2024-11-30")
    model.save(MODELS / f"{NAME}.safetensors")
    errors = forecast_rivals(model, market).summary
    bids = backtest(model, market, case=read_bid_case(folder)).summary
    card = CARD.format(
        name=NAME,
        mape=errors["mape"],
        last=errors["baselines"]["last_disclosed"]["mape"],
        held=percent(errors["coverage"]),
        share=percent(bids["share_of_gain"]["strategy"]),
        credit=model.credit,
    )
    (MODELS / f"{NAME}.md").write_text(card, encoding="utf-8")
