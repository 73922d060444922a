"""From a cycler's export to its discharges."""
