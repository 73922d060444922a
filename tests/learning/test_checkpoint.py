import copy
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch

import ies_ml
from ies_ml import InputError, bundled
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


FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.safetensors"))


def with_header(source, path, header):
    safetensors.numpy.save_file(safetensors.numpy.load_file(source), path, {"ies_ml": header})
    return path


@pytest.mark.parametrize("name", bundled.models())
def test_a_changed_setting_is_damage(tmp_path, name):
    whole = bundled.models()[name].read_bytes()
    place = re.search(rb'(window_pct|disclosure_lag)\\": ', whole).end()
    (tmp_path / "bad").write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
    with pytest.raises(InputError, match="damaged: its settings"):
        ies_ml.load(tmp_path / "bad")


def test_a_changed_type_of_tensor_is_damage(checkpoint, tmp_path):
    (tmp_path / "bad").write_bytes(checkpoint.read_bytes().replace(b'"F32"', b'"I32"', 1))
    with pytest.raises(InputError, match="damaged"):
        ies_ml.load(tmp_path / "bad")


@pytest.mark.parametrize("value", ["[" * 2000 + "]" * 2000, "[" * 200 + "]" * 200, "9" * 5000, "9" * 400], ids=len)
def test_deep_or_huge_metadata_is_damage(tmp_path, value):
    header = json.dumps(read_checkpoint(FIXTURES[0]).describe())
    with pytest.raises(InputError, match="damaged metadata"):
        ies_ml.load(with_header(FIXTURES[0], tmp_path / "bad", f'{header[:-1]}, "more": {value}}}'))


@pytest.mark.parametrize(
    ("name", "hidden"), [("battery-soh-ensemble", [20000, 20000]), ("forecast", [4096] * 99), ("market-rivals", 1024)]
)
def test_settings_that_outgrow_the_weights_take_no_memory(tmp_path, monkeypatch, name, hidden):
    small = read_checkpoint(FIXTURES[0].with_name(f"{name}-v1.safetensors"))
    small.about["settings"]["hidden"] = hidden
    small.save(tmp_path / "bad")
    monkeypatch.setattr(torch, "Generator", lambda: pytest.fail("a network was built"))
    with pytest.raises(InputError, match="do not fit its settings"):
        ies_ml.load(tmp_path / "bad")


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_a_checkpoint_that_lacks_any_key_is_refused_or_opens(fixture, tmp_path):
    whole = read_checkpoint(fixture)
    refused = set()
    for key in whole.about:
        about = copy.deepcopy(whole.about)
        del about[key]
        replace(whole, about=about).save(tmp_path / "bad")
        try:
            ies_ml.load(tmp_path / "bad")
        except InputError:
            refused.add(key)
    assert refused >= {"training_range", "cautions", "price_range", "regions"} & set(whole.about)
