"""Made-up packs that are simple enough to work by hand."""

import numpy as np
import pandas as pd


def service(*steps, capacity_ah=100, soc_pct=20, step_s=10, resolution=1):
    """A log of (current in A, hours), whose SOC is the true one, rounded. A current of None is a gap."""
    parts, now_s = [], 0
    for current_a, hours in steps:
        elapsed_s = np.arange(0, round(3600 * hours), step_s)
        if current_a is not None:
            true_pct = soc_pct + current_a * elapsed_s / 36 / capacity_ah
            part = {
                "time_s": now_s + elapsed_s,
                "current_a": float(current_a),
                "voltage_v": 330 + 0.6 * true_pct + 0.05 * current_a,
                "soc": np.round(true_pct / resolution) * resolution,
            }
            parts.append(pd.DataFrame(part))
            soc_pct += 100 * current_a * hours / capacity_ah
        now_s += round(3600 * hours)
    return pd.concat(parts, ignore_index=True)


DAY = ((0, 1), (40, 1.5), (0, 2), (-30, 2), (0, 17.5))  # 60 Ah in, and 60 Ah out


def sloping_v(soc):
    return np.interp(soc, [0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1], [3.0, 3.3, 3.5, 3.63, 3.72, 3.88, 4.06, 4.2])


def straight_v(soc):
    return 3 + 1.2 * soc


def flat_v(soc):
    return np.interp(soc, [0, 0.02, 0.06, 0.98, 1], [2.5, 3.0, 3.27, 3.29, 3.6])


def string(capacity_ah, lacking_ah, *steps, curve=sloping_v, ohms=1e-3, step_s=20):
    """A string of cells that share one curve, through steps of (current in A, hours)."""
    current_a = np.concatenate([np.full(round(3600 * hours / step_s), float(amps)) for amps, hours in steps])
    gone_ah = -np.cumsum(current_a) * step_s / 3600
    taps = {
        f"V{number}": (curve(1 - (lacks + gone_ah) / holds) + ohms * current_a).round(4)
        for number, (holds, lacks) in enumerate(zip(capacity_ah, lacking_ah, strict=True), 1)
    }
    time_s = step_s * np.arange(len(current_a))
    return pd.DataFrame({"time_s": time_s, "current_a": current_a, "voltage_v": sum(taps.values()), **taps})
