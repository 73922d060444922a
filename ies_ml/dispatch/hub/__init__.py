"""Energy hubs: case -> block -> schedule -> check, accounts and carbon trace."""

from ies_ml.dispatch.hub.backtest.study import backtest_hub
from ies_ml.dispatch.hub.block import HubBlock, hub_block
from ies_ml.dispatch.hub.case import HubCase, make_hub, read_hub_case, vary_hub
from ies_ml.dispatch.hub.charts import balance_chart, intensity_chart
from ies_ml.dispatch.hub.hub import Hub, HubLayout
from ies_ml.dispatch.hub.sizing.study import size_hub
from ies_ml.dispatch.hub.solving import solve_hubs
from ies_ml.dispatch.hub.study import HubDispatch, HubResult, block_result, dispatch_hub, schedule_hub

__all__ = [
    "Hub",
    "HubBlock",
    "HubCase",
    "HubDispatch",
    "HubLayout",
    "HubResult",
    "backtest_hub",
    "balance_chart",
    "block_result",
    "dispatch_hub",
    "hub_block",
    "intensity_chart",
    "make_hub",
    "read_hub_case",
    "schedule_hub",
    "size_hub",
    "solve_hubs",
    "vary_hub",
]
