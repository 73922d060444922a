"""The kinds of test that SOH is estimated from. Each is one file with a subclass of `Kind`, and a line here."""

from typing import Any

from ies_ml.battery.health.kinds.discharge import Discharge
from ies_ml.battery.health.kinds.kind import Kind
from ies_ml.battery.health.kinds.pulse import Pulse
from ies_ml.battery.health.kinds.rest import Rest
from ies_ml.battery.health.kinds.stretch import Stretch
from ies_ml.errors import InputError, suggest
from ies_ml.messages import argument

A_VOLTAGE = "a voltage"
# For each `test`, the kind by its `start`. The first start is the default.
KINDS: dict[str, dict[str, type[Kind[Any]]]] = {
    "discharge": {"full": Discharge, "any": Stretch, A_VOLTAGE: Stretch},
    "charge": {"any": Stretch, A_VOLTAGE: Stretch},
    "rest": {"full": Rest},
    "pulse": {"any": Pulse},
}


def starts_of(test: str) -> list[str]:
    """List the starts that a test takes, its default first."""
    if test not in KINDS:
        raise InputError(f"{argument('test')} is {test!r}, an unknown kind of test. {suggest(str(test), KINDS)}")
    return list(KINDS[test])


def start_name(start: object) -> str:
    return start if isinstance(start, str) else A_VOLTAGE


def kind_of(test: str, start: str | float | None) -> type[Kind[Any]]:
    """Look up a kind of test, or raise an `InputError` that says which there are."""
    starts = starts_of(test)
    name = starts[0] if start is None else start_name(start)
    if name not in starts:
        raise InputError(f"{argument('start')} is {start!r}, which a {test} does not take. Give {' or '.join(starts)}.")
    return KINDS[test][name]
