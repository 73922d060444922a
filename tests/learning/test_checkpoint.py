import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch

import ies_ml
from ies_ml import InputError
from ies_ml.learning.checkpoint import FORMAT_VERSION, read_checkpoint
from tests.synthetic import discharge

FAULTS = {
    "truncated": lambda good, path: path.write_bytes(good.read_bytes()[:-100]),
    "truncated or damaged": lambda good, path: path.write_bytes(good.read_bytes()[:50]),
    "checksum": lambda good, path: path.write_bytes(good.read_bytes()[:-4] + b"oops"),
    "is a pickle": lambda good, path: path.write_bytes(pickle.dumps({"weights": [1, 2, 3]})),
    "a pickle or a zip": lambda good, path: torch.save({}, path),
    "not a safetensors": lambda good, path: path.write_text("cell_id,cycle\n"),
    "not an ies-ml checkpoint": lambda good, path: safetensors.numpy.save_file({"a": np.zeros(1)}, path),
    "newer": lambda good, path: replace(read_checkpoint(good), format_version=FORMAT_VERSION + 1).save(path),
    "kind 'tides'": lambda good, path: replace(read_checkpoint(good), kind="tides").save(path),
    "do not fit its settings": lambda good, path: replace(read_checkpoint(good), tensors={}).save(path),
    "neither a checkpoint file nor a shipped model": lambda good, path: None,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_checkpoint_says_which_fault_it_has(checkpoint, tmp_path, run, fleet_folder, message):
    FAULTS[message](checkpoint, tmp_path / "bad")
    with pytest.raises(InputError, match=message):
        ies_ml.load(tmp_path / "bad")
    assert message in run.error("battery", "estimate", fleet_folder, "--model", "bad")


@pytest.mark.parametrize(
    ("name", "numbers"), [("ensemble-v1", [80.320, 79.097, 81.544]), ("paper-v1", [69.985, 57.718, 82.251])]
)
def test_a_checkpoint_of_each_format_answers_as_when_it_was_made(cells_of, name, numbers):
    model = ies_ml.load(Path(__file__).parents[1] / "fixtures" / f"battery-soh-{name}.safetensors")
    row = model.estimate(cells_of(discharge(80))).iloc[0]
    assert row[["soh_pct", "low_pct", "high_pct"]].tolist() == pytest.approx(numbers, abs=0.002)
