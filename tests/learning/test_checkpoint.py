import pickle
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
import torch

import ies_ml
from ies_ml import InputError
from ies_ml.learning.checkpoint import FORMAT_VERSION, read_checkpoint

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
