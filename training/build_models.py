"""Train the shipped models and write their cards: `python training/build_models.py DATA [NAME …]`.

DATA is the folder `battery`, beside which lies `battery-tests`. A model has the name of its set. Without names, only
the missing models are built, since a released one must keep its numbers.
"""

import sys
from pathlib import Path

from joblib import Parallel, delayed

from ies_ml.battery import SOHEstimator, cross_validate, read_cells
from ies_ml.messages import percent

RECIPES = Path(__file__).parent
MODELS = RECIPES.parent / "models"

CARD = """\
# {name}

Estimates state of health from {description}.

    ies-ml battery estimate DATA --model {name}

| | |
|---|---|
| Cell type | {cell_type} |
| Trained on | {n_curves:,} tests of {n_cells} cells |
{ranges}
| Error (SOH points) | RMSE {rmse:.2f}, mean {mae:.2f}, largest {max_error:.1f} |
| 90 % interval | typically ± {half_width:.1f}; held {held} of true values |
| Data | {credit} |

The errors are of this recipe on all labels, cross-validated by cell:
`ies-ml battery evaluate DATA --recipe {name}`. They do not carry over to another type of cell.
"""
RANGES = {
    "soh_pct": ("Valid SOH (%)", ".0f"),
    "c_rate": ("Valid rate (C)", ".2f"),
    "temperature_c": ("Valid temperature (°C)", ".0f"),
    "start_v": ("Voltage as the training curves start (V)", ".2f"),
    "voltage_v": ("Mean voltage of a stretch (V)", ".2f"),
    "rest_v": ("Voltage before the pulses (V)", ".2f"),
}


def span(ends: list[float | None], style: str) -> str:
    return "not recorded" if None in ends else " to ".join(dict.fromkeys(format(end, style) for end in ends))


def build(name: str, data: Path) -> None:
    cells = read_cells(data / name if (data / name).is_dir() else data.with_name("battery-tests") / name)
    model = SOHEstimator.from_recipe(RECIPES / f"{name}.toml")
    measured = cross_validate(model, cells).summary
    model.fit(cells).save(MODELS / f"{name}.safetensors")
    trained = model.about_["training_range"]
    rows = [f"| {title} | {span(trained[key], style)} |" for key, (title, style) in RANGES.items() if key in trained]
    if model.test == "pulse":
        steps = zip(model.protocol_.c_rate, model.protocol_.points_s[:, -1], strict=True)
        train = ", ".join(f"{rate:+g}C for {seconds:g} s" if rate else f"{seconds:g} s rest" for rate, seconds in steps)
        rows.append(f"| Pulses, charge positive | {train} |")
    fields = model.get_params() | measured | trained | {"description": model.about_["description"]}
    card = CARD.format(
        name=name,
        held=percent(measured["coverage"]),
        half_width=measured["interval_width"] / 2,
        ranges="\n".join(rows),
        **fields,
    )
    (MODELS / f"{name}.md").write_text(
        card + "".join(f"\n{text}\n" for text in model.about_["cautions"]), encoding="utf-8"
    )
    print(f"{name}: RMSE {measured['rmse']:.2f}")


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    missing = sorted(path.stem for path in RECIPES.glob("*.toml") if not (MODELS / f"{path.stem}.safetensors").exists())
    Parallel(n_jobs=2)(delayed(build)(name, Path(folder)) for name in names or missing)
