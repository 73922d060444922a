"""An ageing cell on a cycler, simulated with PyBaMM. Shared by the scripts that make the examples.

Ageing is imposed rather than grown cycle by cycle: each path takes away lithium and active material and adds
contact resistance in its own proportions.
"""

import os
from dataclasses import dataclass
from functools import cache

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pandas as pd
import pybamm

REST_BEFORE, CHARGE, HOLD, REST, DISCHARGE, REST_AFTER = range(1, 7)


@dataclass(frozen=True)
class Chemistry:
    parameter_set: str
    rated_ah: float
    v_min: float
    v_max: float


CHEMISTRIES = {
    "NMC": Chemistry("Chen2020", 5.0, 2.5, 4.2),
    "LFP": Chemistry("Prada2013", 2.0, 2.0, 3.6),
    "NCA": Chemistry("NCA_Kim2011", 0.48, 2.7, 4.2),
}

# At the end of life: the shares lost of lithium, anode and cathode, and the volts added across the contacts at 1C.
PATHS = {
    "lithium loss": (0.38, 0.05, 0.03, 0.03),
    "anode loss": (0.15, 0.30, 0.05, 0.04),
    "cathode loss": (0.33, 0.08, 0.22, 0.05),
    "resistance growth": (0.25, 0.10, 0.10, 0.12),
}

_LITHIUM = "Initial concentration in negative electrode [mol.m-3]"
_ANODE = "Negative electrode active material volume fraction"
_CATHODE = "Positive electrode active material volume fraction"
_CONTACT = "Contact resistance [Ohm]"


def _full_test(chemistry: Chemistry) -> tuple[str, ...]:
    amps = chemistry.rated_ah
    return (
        f"Discharge at {amps / 2} A for 30 minutes",  # the state in which the cell arrives; not logged
        "Rest for 4 minutes (120 second period)",
        f"Charge at {amps / 2} A until {chemistry.v_max} V (120 second period)",
        f"Hold at {chemistry.v_max} V until {amps / 20} A (120 second period)",
        "Rest for 30 minutes (300 second period)",
        f"Discharge at {amps} A until {chemistry.v_min} V (20 second period)",
        "Rest for 4 minutes (120 second period)",
    )


def _arrival(chemistry: Chemistry, charged_min: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The steps that leave a cell in the state in which it arrives, and those that are logged from there."""
    amps = chemistry.rated_ah
    unlogged = (
        f"Discharge at {amps / 2} A until {chemistry.v_min} V",
        f"Charge at {amps / 2} A for {charged_min} minutes",
        "Rest for 2 hours",
    )
    pulses = (f"Discharge at {amps / 2} A", f"Charge at {amps} A", f"Discharge at {amps} A")
    pause = "Rest for 40 seconds (20 second period)"
    return unlogged, (
        "Rest for 20 seconds (20 second period)",
        *(step for pulse in pulses for step in (f"{pulse} for 10 seconds (5 second period)", pause)),
        f"Charge at {amps / 2} A until {chemistry.v_max} V (90 second period)",
        f"Hold at {chemistry.v_max} V until {amps / 20} A (300 second period)",
        "Rest for 30 minutes (120 second period)",
    )


@cache
def _bench(
    chemistry: Chemistry, temperature_c: float, steps: tuple[str, ...]
) -> tuple[pybamm.Simulation, dict[str, float]]:
    values = pybamm.ParameterValues(chemistry.parameter_set)
    new = {name: values[name] for name in (_LITHIUM, _ANODE, _CATHODE)}
    values.update(dict.fromkeys([*new, _CONTACT], "[input]"))
    values.update(dict.fromkeys(["Ambient temperature [K]", "Initial temperature [K]"], temperature_c + 273.15))
    model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
    return pybamm.Simulation(model, parameter_values=values, experiment=pybamm.Experiment([steps])), new


def draw_cell(path: str, rng: np.random.Generator) -> np.ndarray:
    """One cell's own version of an ageing path."""
    return np.array(PATHS[path]) * rng.lognormal(0, 0.12, 4)


def clamped(wear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The wear with the contact resistance of one clamping, since no two are alike."""
    return wear + np.array([0, 0, 0, rng.uniform(0, 0.015)])


def run_test(chemistry: Chemistry, temperature_c: float, wear: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """A full charge and a 1C discharge, as noisy sensors log them. Discharge current is negative."""
    return _run(chemistry, temperature_c, wear, rng, _full_test(chemistry), 1)


def run_short_tests(
    chemistry: Chemistry, temperature_c: float, wear: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Three pulses of 10 s on a cell that holds 10 to 20 % of its rating, a full charge, and 30 minutes of rest."""
    unlogged, logged = _arrival(chemistry, int(rng.choice([12, 16, 20, 24])))
    return _run(chemistry, temperature_c, wear, rng, unlogged + logged, len(unlogged))


def followed_by_discharge(short_tests: pd.DataFrame, full_test: pd.DataFrame) -> pd.DataFrame:
    """One log of the short tests and then the discharge of a full test, which begins as their rest ends."""
    curve = full_test[full_test["step"] == DISCHARGE]
    time_s = curve["time_s"] - curve["time_s"].iloc[0] + short_tests["time_s"].iloc[-1]
    log = pd.concat([short_tests, curve.assign(time_s=time_s.round(1))], ignore_index=True)
    return log[["time_s", "current_a", "voltage_v"]]


def _run(
    chemistry: Chemistry,
    temperature_c: float,
    wear: np.ndarray,
    rng: np.random.Generator,
    programme: tuple[str, ...],
    n_unlogged: int,
) -> pd.DataFrame:
    simulation, new = _bench(chemistry, temperature_c, programme)
    lithium, anode, cathode, contact_v = wear
    inputs = {
        _LITHIUM: new[_LITHIUM] * (1 - lithium),
        _ANODE: new[_ANODE] * (1 - anode),
        _CATHODE: new[_CATHODE] * (1 - cathode),
        _CONTACT: contact_v / chemistry.rated_ah,
    }
    steps = simulation.solve(inputs=inputs, calc_esoh=False).cycles[0].steps[n_unlogged:]
    log = pd.concat(
        [
            pd.DataFrame(
                {
                    "step": number,
                    "time_s": step["Time [s]"].entries - steps[0]["Time [s]"].entries[0],
                    "current_a": -step["Current [A]"].entries,
                    "voltage_v": step["Voltage [V]"].entries,
                }
            )
            for number, step in enumerate(steps, start=REST_BEFORE)
        ],
        ignore_index=True,
    )
    log["current_a"] *= 1 + rng.normal(0, 5e-4, len(log))
    log["voltage_v"] += rng.normal(0, 5e-4, len(log))
    log["temperature_c"] = temperature_c + rng.normal(0, 0.1, len(log))
    return log.round({"time_s": 1, "current_a": 4, "voltage_v": 4, "temperature_c": 1}) + 0
