"""The unit of a case's key, and that of the column which it names."""

import re
import unicodedata
from typing import NamedTuple

from ies_ml.inputs.headers import stated_unit

_KEY_WORDS = {"kw": ("mw", 1e-3), "kwh": ("mwh", 1e-3), "t": ("kg", 1e3), "g": ("kg", 1e-3)}
_KEY_ENDINGS = {
    "carbon intensity": r"_((?:k?g|t)_per_[km]wh)$",
    "price": r"(?<!wh)_(per_[km]wh)$",
    "power": r"(?<!per)_([km]w)$",
}
_MWH = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
# A unit inside a header is a word of its own, and does not follow a figure, as that of a plant's size does.
_WORD = r"(?<![a-z\d])(?<!\d[ _])"
_POWER = re.compile(rf"(?<!/)(?<!per[ _]){_WORD}(?:([kmg]) ?wh?|wh)(?![a-z])")
_LAST_ENERGY = re.compile(r"(?<![a-z])([kmg]) ?wh\W*$")
_PRICE = re.compile(r"(?:[^\W\d_]+|[$€£¥₹¢])?(?: ?/ ?|[ _]per[ _]|_)[km]wh(?![a-z])")
_CARBON = re.compile(r"(?<![a-z])(k?g|t|lbs?)[ _]?(?:co2[ _-]?(?:eq?)?)?[ _]?(?:/|per|_)[ _]?([km]) ?wh(?![a-z])")


class Said(NamedTuple):
    """One of a header's units is `size` MW, MWh or kg. An energy stands for a power that lasts a step."""

    size: float
    is_energy: bool = False


def own_key(key: str) -> tuple[str, float]:
    """A key in MW, MWh and kg, and what to multiply its value by.

    >>> own_key("capacity_kw"), own_key("price_per_t"), own_key("carbon_g_per_kwh")
    (('capacity_mw', 0.001), ('price_per_kg', 0.001), ('carbon_kg_per_mwh', 1.0))
    """
    words, scale = key.split("_"), 1.0
    for place, word in enumerate(words):
        words[place], size = _KEY_WORDS.get(word, (word, 1.0))
        scale = scale / size if "per" in words[:place] else scale * size
    return "_".join(words), scale


def key_unit(key: str) -> tuple[str | None, str]:
    """What a key measures, and in which unit, if it is one that a header may state.

    >>> key_unit("demand_kw"), key_unit("load_price_per_kwh"), key_unit("reluctance_per_kwh_per_kw")
    (('power', 'kw'), ('price', 'per_kwh'), (None, ''))
    """
    for quantity, ending in _KEY_ENDINGS.items():
        if found := re.search(ending, key):
            return quantity, found[1]
    return None, ""


def said_unit(quantity: str | None, header: str) -> Said | None:
    """The unit of a quantity that a header states, at its end or anywhere in it.

    >>> said_unit("power", "kWh consumed"), said_unit("price", "Spot [ct/kWh] as published")
    (Said(size=0.001, is_energy=True), Said(size=10.0, is_energy=False))
    >>> said_unit("power", "The 50 MW plant"), said_unit("price", "Price (EUR)")
    (None, None)
    """
    text = unicodedata.normalize("NFKC", header).lower()
    if quantity == "price":
        if not re.search("wh|瓦时|度", text):  # a currency alone says nothing of the energy
            return None
        inside = _PRICE.search(text)
        unit = stated_unit(quantity, header) or (inside and stated_unit(quantity, inside[0]))
        return Said(unit.scale) if unit else None
    if unit := stated_unit(quantity, header):
        return Said(unit.scale)
    if quantity == "power" and (found := _LAST_ENERGY.search(text) or _POWER.search(text)):
        return Said(_MWH[found[1] or ""], "h" in found[0])
    if quantity == "carbon intensity" and (found := _CARBON.search(text)):
        return Said(_KG[found[1]] / _MWH[found[2]])
    return None


def states_unit(header: str) -> bool:
    return any(said_unit(quantity, header) for quantity in _KEY_ENDINGS)
