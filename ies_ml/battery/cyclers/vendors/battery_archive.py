"""The time series files of batteryarchive.org, which are Arbin's columns without steps."""

from ies_ml.battery.cyclers.vendor import Vendor

BATTERY_ARCHIVE = Vendor(
    "Battery Archive",
    signatures=[("Cycle_Index", "Environment_Temperature", "Cell_Temperature")],
    headers={"temperature_c": ("Cell_Temperature", "Environment_Temperature")},
)
