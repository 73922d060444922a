"""The one table of units, which serves headers, cells and the keys of cases."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Unit:
    """A unit, as what turns a value into its quantity's base unit: `value * scale + offset`."""

    scale: float = 1.0
    offset: float = 0.0


def _spelt(spellings: str, scale: float = 1.0, offset: float = 0.0) -> dict[str, Unit]:
    return dict.fromkeys(spellings.split(), Unit(scale, offset))


def _per_degree(opening: str, scale: float = 1.0) -> dict[str, Unit]:
    """Spell a unit that ends in a degree, which may be Celsius or kelvin, with its slash and without."""
    spellings = [opening + degree for degree in ("c", "k", "degc")]
    return _spelt(" ".join(spellings + [spelling.replace("/", "") for spelling in spellings]), scale)


# Spellings are as `_plain` leaves them. The first of each quantity is its base unit.
# One spelling may mean two things, as `s`, `k` and `w` do, so a unit is only ever looked up under its quantity.
UNITS: dict[str, dict[str, Unit]] = {
    # Time
    "time": _spelt("s sec secs second seconds 秒 hms")
    | _spelt("ms msec millisecond milliseconds 毫秒", 1e-3)
    | _spelt("min mins minute minutes mn mmss 分 分钟", 60)
    | _spelt("h hr hrs hour hours hhmm 时 小时", 3600)
    | _spelt("d day days 天", 86400),
    "calendar time": _spelt("mo month months 月 个月") | _spelt("yr year years 年", 12),
    # Cells
    "current": _spelt("a amp amps ampere amperes 安 安培")
    | _spelt("ma mamp mamps milliamp milliamps milliampere 毫安", 1e-3)
    | _spelt("ua microampere 微安", 1e-6),
    "voltage": _spelt("v volt volts 伏 伏特") | _spelt("mv mvolts millivolt millivolts 毫伏", 1e-3),
    "charge": _spelt("ah ahr amphr amphour amphours amperehour 安时")
    | _spelt("mah mahr mamphr 毫安时", 1e-3)
    | _spelt("uah", 1e-6)
    | _spelt("kah", 1e3),
    # Power and energy
    "power": _spelt("mw mwh/h 兆瓦")
    | _spelt("kw kwh/h 千瓦", 1e-3)
    | _spelt("w", 1e-6)
    | _spelt("gw 吉瓦", 1e3)
    | _spelt("万kw 万千瓦", 10)
    | _spelt("亿kw 亿千瓦", 1e5),
    "energy": _spelt("mwh 兆瓦时")
    | _spelt("kwh 千瓦时 度", 1e-3)
    | _spelt("wh", 1e-6)
    | _spelt("gwh 吉瓦时", 1e3)
    | _spelt("twh", 1e6)
    | _spelt("万kwh 万千瓦时 万度", 10)
    | _spelt("亿kwh 亿千瓦时 亿度", 1e5),
    "ramp": _spelt("mw/h mw/hr mw/hour 兆瓦/小时") | _spelt("mw/min mw/minute 兆瓦/分钟", 60),
    # Grids
    "reactive power": _spelt("mvar 兆乏") | _spelt("kvar 千乏", 1e-3) | _spelt("var", 1e-6),
    "apparent power": _spelt("mva mw") | _spelt("kva kw", 1e-3),
    "grid voltage": _spelt("kv 千伏") | _spelt("v", 1e-3),
    "current rating": _spelt("ka") | _spelt("a amps", 1e-3),
    "per unit": _spelt("pu perunit 标幺值"),
    "impedance": _spelt("ohm ohms ω 欧 欧姆"),
    "impedance per length": _spelt("ohm/km ohms/km ω/km 欧/千米"),
    "susceptance": _spelt("us") | _spelt("s", 1e6),
    # Heat
    "temperature": _spelt("c degc oc celsius degreec degreesc degreecelsius 摄氏度")
    | _spelt("k kelvin", offset=-273.15)
    | _spelt("f degf fahrenheit", 5 / 9, -160 / 9),
    "temperature difference": _spelt("c degc k") | _spelt("f degf", 5 / 9),
    "thermal resistance": _spelt("c/kw k/kw degc/kw ckw kkw") | _spelt("c/w k/w degc/w cw", 1e3),
    "heat capacity": _per_degree("kj/") | _per_degree("j/", 1e-3) | _per_degree("mj/", 1e3) | _per_degree("kwh/", 3600),
    "specific heat": _per_degree("kj/kg") | _per_degree("j/kg", 1e-3),
    "heat transfer coefficient": _per_degree("w/m2"),
    # Size and motion
    "length": _spelt("km 千米 公里")
    | _spelt("m 米", 1e-3)
    | _spelt("cm 厘米", 1e-5)
    | _spelt("mm 毫米", 1e-6)
    | _spelt("mi mile miles", 1.609344)
    | _spelt("ft", 3.048e-4),
    "area": _spelt("m2 平方米") | _spelt("ft2", 0.09290304),
    "mass": _spelt("kg 千克") | _spelt("g", 1e-3) | _spelt("t tonne tonnes 吨", 1e3) | _spelt("lb lbs", 0.45359237),
    "speed": _spelt("km/h kmh kph") | _spelt("mph mi/h", 1.609344) | _spelt("m/s", 3.6),
    # Ratios
    "percent": _spelt("% pct percent"),
    "share": _spelt("share fraction pu") | _spelt("% pct percent", 0.01),
}

# A header such as `Week` or `(W)` does not name a logger's clock, so weeks are kept out of plain time.
UNITS["long time"] = UNITS["time"] | _spelt("w wk week weeks 周", 604_800)
UNITS["age"] = (
    UNITS["long time"] | _spelt("mo month months 月 个月", 2_629_800) | _spelt("yr year years 年", 31_557_600)
)
UNITS["carbon intensity"] = {
    f"{mass}{mark}{energy}": Unit(UNITS["mass"][mass].scale / UNITS["energy"][energy].scale)
    for mass in ("kg", "g", "t", "lb", "lbs")
    for energy in ("mwh", "kwh")
    for mark in ("/", "")
}

_WITH_DEGREES = (
    "temperature difference",
    "thermal resistance",
    "heat capacity",
    "specific heat",
    "heat transfer coefficient",
)

# Money is never converted from one currency to another. A price is per MWh, in whole units of its own.
CURRENCY_SIGNS = "$€£¥₹元円"
_CURRENCY = rf"[a-z]{{0,2}}[{CURRENCY_SIGNS}]|euros?|dollars?|yuan|yen|eur|usd|aud|gbp|cny|rmb|jpy|\w{{1,4}}(?=/)"
_CENTS = "c|ct|cents?|¢|c€|€c|eurocents?|p|pence|[oöø]re|分"
_PRICE = re.compile(rf"(?:(?P<cents>{_CENTS})|{_CURRENCY})?(?:/|per)?(?P<energy>mwh?|兆瓦时|kwh|千瓦时|度)?")

# The words that a key may have in place of a base unit, with their quantities.
_KEY_WORDS = {"kw": "power", "kwh": "energy", "t": "mass", "g": "mass"}
_KEY_ENDINGS = {
    "carbon intensity": r"_((?:k?g|t)_per_[km]wh)$",
    "price": r"(?<!wh)_(per_[km]wh)$",
    "power": r"(?<!per)_([km]w)$",
}

_WATTS_IN_WORDS = re.compile(
    r"(?<![a-z])(?P<prefix>kilo|mega|giga)[ -]?watts?(?P<hours>[ _-]?h(?:ou)?rs?)?(?![a-z])", re.I
)
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G"}
_TEN_THOUSAND = re.compile(r"[×x*]? ?10(?:\^4|⁴) ?(?=kw|千瓦)", re.I)


class PowerOrEnergy(NamedTuple):
    """The unit of a load, which is `size` MW or MWh. An energy stands for the power that lasts its step."""

    size: float
    is_energy: bool = False


def find_unit(quantity: str | None, text: str) -> Unit | None:
    """Return the unit that `text` spells, if it measures `quantity`.

    >>> find_unit("charge", "mA.h")
    Unit(scale=0.001, offset=0.0)
    >>> find_unit("charge", "mAh/g") is None
    True
    """
    if quantity is None:
        return None
    plain = _plain(text)
    if quantity == "price":
        return _price_unit(plain)
    if quantity == "time" and text.count(":") > 1:
        return Unit()  # a pattern such as hh:mm:ss.fff: the values show their own units
    if quantity == "temperature" and text.strip() and not re.search("[a-bd-z]", plain):
        # Software that cannot encode ℃ writes "?" or some other stray character in its place.
        return UNITS[quantity].get(plain, Unit())
    if quantity == "carbon intensity":
        plain = re.sub("(?<=.)co2(?:eq?)?", "", plain)
    if quantity in _WITH_DEGREES:
        plain = re.sub(r"[^\w/]", "", plain)  # Their factors are parted by all sorts of marks, as in kJ/kg,K.
    return UNITS[quantity].get(plain) or UNITS[quantity].get(_with_one_slash(plain))


def with_unit_symbols(text: str) -> str:
    """Write the units of power and energy in a text as the table has them, and all characters in their plain forms.

    >>> with_unit_symbols("Load (megawatts)"), with_unit_symbols("kilowatt-hours"), with_unit_symbols("10⁴kW")
    ('Load (MW)', 'kWh', '万kW')
    """
    text = unicodedata.normalize("NFKC", _TEN_THOUSAND.sub("万", text))
    return _WATTS_IN_WORDS.sub(lambda word: _PREFIXES[word["prefix"].lower()] + ("Wh" if word["hours"] else "W"), text)


def parse_amount(text: str, quantity: str) -> float:
    """Read a figure that may be followed by its unit, in the quantity's base unit. Raise `ValueError` if it is none.

    >>> parse_amount("1.5 GW", "power"), parse_amount("20", "power")
    (1500.0, 20.0)
    """
    found = re.fullmatch(r"(?P<figure>.*[\d.])(?P<unit>\D+)", text)
    unit = find_unit(quantity, found["unit"]) if found else None
    return float(found["figure"]) * unit.scale + unit.offset if found and unit else float(text)


def power_or_energy(text: str) -> PowerOrEnergy | None:
    """Return the unit of power or of energy that `text` spells, if it does.

    >>> power_or_energy("kW h")
    PowerOrEnergy(size=0.001, is_energy=True)
    """
    if unit := find_unit("power", text):
        return PowerOrEnergy(unit.scale)
    if unit := find_unit("energy", text):
        return PowerOrEnergy(unit.scale, is_energy=True)
    return None


def unit_of_name(quantity: str | None, name: str) -> Unit:
    """Return the unit with which one of the project's own names ends, or else the quantity's base unit.

    >>> unit_of_name("power", "rated_kw").scale, unit_of_name("price", "price_per_kwh").scale
    (0.001, 1000.0)
    """
    words = name.split("_")
    for first in range(1, len(words)):
        if unit := find_unit(quantity, "_".join(words[first:])):
            return unit
    return Unit()


def in_base_units(key: str) -> tuple[str, float]:
    """Spell the key of a case in MW, MWh and kg, and return it with what to multiply its value by.

    >>> in_base_units("capacity_kw"), in_base_units("price_per_t"), in_base_units("carbon_g_per_kwh")
    (('capacity_mw', 0.001), ('price_per_kg', 0.001), ('carbon_kg_per_mwh', 1.0))
    """
    words = key.split("_")
    scale = 1.0
    for place, word in enumerate(words):
        if word in _KEY_WORDS:
            units = UNITS[_KEY_WORDS[word]]
            words[place] = next(iter(units))
            divides = "per" in words[:place]
            scale = scale / units[word].scale if divides else scale * units[word].scale
    return "_".join(words), scale


def key_unit(key: str) -> tuple[str | None, str]:
    """Return what the key of a case measures, and in which unit, if that is one that a header may state.

    >>> key_unit("demand_kw"), key_unit("load_price_per_kwh"), key_unit("reluctance_per_kwh_per_kw")
    (('power', 'kw'), ('price', 'per_kwh'), (None, ''))
    """
    for quantity, ending in _KEY_ENDINGS.items():
        if found := re.search(ending, key):
            return quantity, found[1]
    return None, ""


def _price_unit(plain: str) -> Unit | None:
    found = _PRICE.fullmatch(plain)
    if not plain or not found or (found["cents"] and not found["energy"]):
        return None
    energy = UNITS["energy"].get(found["energy"], Unit())  # Markets write $/MW for an hour of it.
    return Unit(1 / energy.scale / (100 if found["cents"] else 1))


def _plain(text: str) -> str:
    """Take out what does not tell one unit from another: case, spaces, brackets and marks of multiplication."""
    folded = with_unit_symbols(text).casefold().replace("μ", "u")
    return re.sub(r"[\s.·∙⋅•×*^°:_()\[\]-]", "", folded)


def _with_one_slash(plain: str) -> str:
    """Spell a ratio in one way: `wperm2k` and `w/m2/k` are both `w/m2k`."""
    above, slash, below = plain.replace("per", "/").partition("/")
    return above + slash + below.replace("/", "")
