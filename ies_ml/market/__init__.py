"""Electricity markets: offers -> clearing -> patterns -> rivals -> bidding -> backtest."""

from ies_ml.market.bidding.backtest import Backtest, backtest
from ies_ml.market.bidding.bid import Bid, bid
from ies_ml.market.bidding.case import BidCase, CostBlock, read_bid_case
from ies_ml.market.clearing import Clearing, clear
from ies_ml.market.curves import Curves
from ies_ml.market.description import describe_market
from ies_ml.market.downloads.appending import append_market
from ies_ml.market.downloads.exporting import export_offer
from ies_ml.market.downloads.importing import import_market
from ies_ml.market.folder import Market, read_market
from ies_ml.market.offers import Offers
from ies_ml.market.patterns.model import OfferPatterns
from ies_ml.market.patterns.survey import Survey, survey
from ies_ml.market.rivals.evaluation import RivalForecast, forecast_rivals
from ies_ml.market.rivals.forecaster import RivalForecaster
from ies_ml.market.rivals.forecasts import DayForecast
from ies_ml.market.rules import Rules, check_offers
from ies_ml.market.tables import read_offers
from ies_ml.market.writing import write_market

__all__ = [
    "Backtest",
    "Bid",
    "BidCase",
    "Clearing",
    "CostBlock",
    "Curves",
    "DayForecast",
    "Market",
    "OfferPatterns",
    "Offers",
    "RivalForecast",
    "RivalForecaster",
    "Rules",
    "Survey",
    "append_market",
    "backtest",
    "bid",
    "check_offers",
    "clear",
    "describe_market",
    "export_offer",
    "forecast_rivals",
    "import_market",
    "read_bid_case",
    "read_market",
    "read_offers",
    "survey",
    "write_market",
]
