"""Maccor text. The current is often unsigned, and the clock may be in minutes without saying so."""

from ies_ml.battery.cyclers.vendor import Vendor

MACCOR = Vendor(
    "Maccor",
    signatures=[("Cyc#", "Amp-hr"), ("Cyc#", "mAmp-hr"), ("Rec", "Md", "ES"), ("DPt Time",)],
    headers={
        "time_s": ("Test()",),
        "step_time_s": ("Step()",),
        "date_s": ("DPt Time",),
        "cycle": ("Cyc#", "Cycle C", "Cycle P"),
        "mode": ("Md",),
        "temperature_c": ("Temp 1", "LogTemp001", "EVTemp"),
    },
)
