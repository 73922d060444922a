"""A hub run day by day: timeline -> forecasts -> operator and simulator -> accounts."""
