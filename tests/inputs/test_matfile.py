"""MATLAB files. Those of version 7.3 are laid out by hand, as MATLAB lays them out in HDF5."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from ies_ml.battery import inspect_export, read_cells
from ies_ml.errors import InputError
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import read_table

COLUMNS = [Column("load"), Column("price"), Column("unit", kind="text", required=False)]
TABLE = {"load": [1.0, 2.0, 3.0], "price": [10.0, 20.0, 30.0]}
VECTORS = {name: np.array(values) for name, values in TABLE.items()}
NAMES = np.array(["a", "bb", "电"], object)


def save_hdf5(path, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                write(node, key, member)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            items = [[write(store, str(len(store)), item).ref for item in value]]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


WRITERS = {
    "rows": savemat,
    "columns, compressed": lambda path, variables: savemat(path, variables, oned_as="column", do_compression=True),
    "7.3": save_hdf5,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def saved(variables, name="a.mat"):
        WRITERS[request.param](tmp_path / name, variables)
        return tmp_path / name

    return saved


def read(path, **options):
    return read_table(path, COLUMNS, ReadOptions(**options)).frame.to_dict("list")


@pytest.mark.parametrize(
    "variables", [VECTORS, {"data": VECTORS}, {"run": {"note": "x", "gain": 2.0, "data": VECTORS, "k": np.ones(7)}}]
)
def test_vectors_of_one_length_are_columns(saved, variables):
    assert read(saved(variables)) == TABLE


def test_version_4(tmp_path):
    savemat(tmp_path / "a.mat", VECTORS, format="4")
    assert read(tmp_path / "a.mat") == TABLE


def test_texts_are_a_column_and_a_single_value_fills_one(saved):
    assert read(saved(VECTORS | {"unit": NAMES}))["unit"] == list(NAMES)
    assert read(saved({"unit": "G1", "price": 99.0, "data": VECTORS})) == TABLE | {"unit": ["G1"] * 3}
    assert read(saved({"load": 1.0, "price": 2.0})) == {"load": [1], "price": [2]}


def test_two_structs_that_fit_need_a_choice(saved):
    path = saved({"first": VECTORS, "second": VECTORS | {"load": np.zeros(3)}})
    with pytest.raises(InputError, match="several tables fit"):
        read(path)
    assert read(path, sheet="second")["load"] == [0, 0, 0]


def test_vectors_of_unequal_lengths_are_named_by_theirs(saved):
    with pytest.raises(InputError, match=r"vectors of \d: no column for"):
        read(saved(VECTORS | {"price": np.ones(4)}))


def test_a_bare_matrix_is_refused(saved):
    with pytest.raises(InputError, match="'data' is a matrix, whose columns have no names"):
        read(saved({"data": np.ones((5, 2))}))


def test_an_array_of_structs_is_read_if_each_is_a_row(tmp_path):
    kinds = [("load", object), ("price", object)]
    savemat(tmp_path / "a.mat", {"rows": np.array(list(zip(*TABLE.values(), strict=True)), kinds)})
    assert read(tmp_path / "a.mat") == TABLE
    savemat(tmp_path / "a.mat", {"cycle": np.array([(np.ones(3), np.ones(3))] * 2, kinds)})
    with pytest.raises(InputError, match="'cycle' is an array of structs"):
        read(tmp_path / "a.mat")


def test_a_table_object_is_refused_with_a_remedy(tmp_path):
    save_hdf5(path := tmp_path / "a.mat", {"T": np.arange(6)})
    with h5py.File(path, "r+") as file:
        file["T"].attrs["MATLAB_class"] = np.bytes_("table")
    with pytest.raises(InputError, match=r"'T' is a table.*writetable"):
        read(path)


def test_a_file_that_is_cut_short(saved):
    path = saved(VECTORS)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read(path)


def test_an_hour_at_two_amps_as_an_export_and_as_curves(saved):
    log = {"Time": np.linspace(0, 3600, 61), "Current": np.full(61, -2.0), "Voltage": np.linspace(4.2, 3, 61)}
    assert inspect_export(saved({"meas": log})).discharges["capacity_ah"].tolist() == pytest.approx([2])
    cells = read_cells(saved(log | {"cell_id": "A7", "cycle": 12.0}, "curves.mat"), nominal_ah=2.5)
    assert cells.discharges[["cell_id", "cycle", "delivered_ah"]].to_numpy().tolist() == [["A7", 12, pytest.approx(2)]]
