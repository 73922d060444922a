"""Typical shapes of units' offers."""
