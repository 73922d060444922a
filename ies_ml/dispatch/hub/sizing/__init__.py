"""Sizing a hub: the year and its ranges -> typical days -> the model of sizes -> a replay -> the report."""
