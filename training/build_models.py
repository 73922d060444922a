"""Train the shipped models and write their cards: `python training/build_models.py DATA [NAME …]`."""

import sys
from pathlib import Path

from joblib import Parallel, delayed

from ies_ml.battery import SOHEstimator, cross_validate, read_cells

RECIPES = Path(__file__).parent
MODELS = RECIPES.parent / "models"

CARD = """\
# {name}

Estimates state of health from the first {window_pct:g} % of a constant-current discharge after a full charge.

    ies-ml battery estimate DATA --model {name}

| | |
|---|---|
| Cell type | {cell_type} |
| Trained on | {n_curves:,} discharges of {n_cells} cells |
| Valid SOH | {soh_pct} % |
| Valid rate | {c_rate} C |
| Valid temperature (°C) | {temperature_c} |
| Voltage after 1 % of the rating | {start_v} V |
| Error (SOH points) | RMSE {rmse:.2f}, mean {mae:.2f}, largest {max_error:.1f} |
| 90 % interval | typically ± {half_width:.1f}; held {coverage:.0%} of true values |
| Data | {credit} |

The errors are of this recipe on all labels, cross-validated by cell:
`ies-ml battery evaluate DATA --recipe {name}`. They do not carry over to another type of cell.
"""


def span(ends: list[float | None], style: str) -> str:
    return "not recorded" if None in ends else " to ".join(dict.fromkeys(format(end, style) for end in ends))


def build(name: str, data: Path) -> None:
    cells = read_cells(data / name)
    model = SOHEstimator.from_recipe(RECIPES / f"{name}.toml")
    measured = cross_validate(model, cells).summary
    model.fit(cells).save(MODELS / f"{name}.safetensors")
    trained = model.about_["training_range"]
    styles = {"soh_pct": ".0f", "c_rate": ".2f", "temperature_c": ".0f", "start_v": ".2f"}
    fields = model.get_params() | measured | trained | {key: span(trained[key], style) for key, style in styles.items()}
    card = CARD.format(name=name, half_width=measured["interval_width"] / 2, **fields)
    (MODELS / f"{name}.md").write_text(
        card + "".join(f"\n{text}\n" for text in model.about_["cautions"]), encoding="utf-8"
    )
    print(f"{name}: RMSE {measured['rmse']:.2f}")


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    Parallel(n_jobs=2)(
        delayed(build)(name, Path(folder)) for name in names or sorted(p.stem for p in RECIPES.glob("*.toml"))
    )
