"""Arbin MITS Pro, as CSV or Excel. Its counters run on over a cycle or a whole test."""

from ies_ml.battery.cyclers.vendor import Vendor

ARBIN = Vendor(
    "Arbin",
    signatures=[
        ("Data_Point", "Test_Time"),
        ("Test_Time", "Step_Index", "Cycle_Index", "Discharge_Capacity"),
    ],
    headers={"temperature_c": ("Aux_Temperature", "Aux_Temperature_1", "Temperature (C)_1", "Aux_Temperature(C)_1")},
)
