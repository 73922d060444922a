"""One file per make of cycler. The first whose signature fits a file is taken to have written it."""

from ies_ml.battery.cyclers.vendors.arbin import ARBIN
from ies_ml.battery.cyclers.vendors.battery_archive import BATTERY_ARCHIVE
from ies_ml.battery.cyclers.vendors.bdf import BDF
from ies_ml.battery.cyclers.vendors.biologic import BIOLOGIC
from ies_ml.battery.cyclers.vendors.landt import LANDT
from ies_ml.battery.cyclers.vendors.maccor import MACCOR
from ies_ml.battery.cyclers.vendors.neware import NEWARE

VENDORS = (BDF, BATTERY_ARCHIVE, LANDT, NEWARE, MACCOR, BIOLOGIC, ARBIN)
