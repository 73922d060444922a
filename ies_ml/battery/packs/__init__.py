"""Packs in service: a log -> its periods -> capacity and trend, and with taps, each cell of the string."""
