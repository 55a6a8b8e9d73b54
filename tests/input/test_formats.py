"""Files as each format's own specification or writer has them."""

import datetime

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from scipy.io import savemat

import fmodels as fm
from tests.support.cases import DATA

pytestmark = pytest.mark.filterwarnings("ignore:.*(read as|are positions|no header)")
VALUES = np.array([[0, 2.5, 1.25], [4.5, 0, 7.75]])
LONG = pd.DataFrame({"id": np.repeat([1, 2], 3), "visit": [0, 6, 12] * 2, "y": VALUES.ravel()})


def is_right(curves, ids=("1", "2"), time=(0, 6, 12)):
    found = curves.ids.tolist(), curves.shared_grid.tolist(), curves.values[..., 0].tolist()
    return found == (list(ids), list(time), VALUES.tolist())


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_keeps_zeros_dates_and_its_last_row(tmp_path, version):
    dates = [datetime.date(2020, 1, 1 + day) for day in LONG["visit"]]
    frame = LONG.drop(columns="visit").assign(date=dates, note=["a long remark"] + [""] * 5)
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=version)
    curves = fm.read_curves(tmp_path / "a.xpt")
    assert is_right(curves) and curves.time_origin == pd.Timestamp("2020-01-01")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_name_groups_and_leave_times_their_numbers(tmp_path, write):
    labels = {"visit": {0: "Start", 6: "Half a year", 12: "End"}, "arm": {1: "drug", 2: "none"}}
    write(LONG.assign(arm=LONG["id"]), tmp_path / "a", variable_value_labels=labels)
    curves = fm.read_curves(tmp_path / "a")
    assert is_right(curves) and curves.covariates["arm"].tolist() == ["drug", "none"]


WIDE = "@relation x\n@attribute name string\n" + "".join(
    f"@attribute t{t} real\n" for t in (0, 6, 12)
)
BAGS = "@relation x\n@attribute bag_id {1,2}\n@attribute bag relational\n{}@end bag\n"
BAGS += "@attribute class {a,b}\n@data\n"
TEXTS = {
    "a comment after @data": (WIDE + "@data % two rows\n1,0,2.5,1.25\n2,4.5,0,7.75\n", {}),
    "comments and weights": (WIDE + "@data\n1,0,2.5,1.25,{2} % it's\n2,4.5,0,7.75 % x, y\n", {}),
    "quotes": (
        WIDE + "@data\n'O\\'Neil',0,2.5,1.25\n\"D'Arcy, 5%\",4.5,0,7.75\n",
        {"ids": ["O'Neil", "D'Arcy, 5%"]},
    ),
    "a date format": (
        "@relation x\n@attribute id numeric\n@attribute when date \"dd/MM/yyyy'T'HH\"\n"
        "@attribute y numeric\n@data\n"
        + "".join(f"{i},{1 + t:02}/02/2020T09,{y}\n" for i, t, y in LONG.itertuples(index=False)),
        {},
    ),
    "Weka's bags": (
        BAGS.replace("{}", "@attribute day real\n@attribute y real\n@attribute site string\n")
        + '1,"0,0,p\\n6,2.5,p\\n12,1.25,p",a\n2,"0,4.5,q\\n6,0,q\\n12,7.75,q",b\n',
        {},
    ),
    "a comment in .ts": (
        "# with @classLabel true, a class follows\n@problemName x\n@classLabel false\n@data\n"
        "0,2.5,1.25\n4.5,0,7.75\n",
        {"time": [0, 1, 2]},
    ),
    ".tsf with no frequency": (
        "@relation x\n@attribute series_name string\n@data\n1:0,2.5,1.25\n2:4.5,0,7.75\n",
        {"time": [0, 1, 2]},
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_archives(read, name):
    assert is_right(read(TEXTS[name][0]), **TEXTS[name][1])


def test_numbered_attributes_of_weka_bags_are_channels(read):
    content = BAGS.replace("{}", "@attribute f1 real\n@attribute f2 real\n")
    curves = read(content + '1,"1,5\\n2,7\\n4,6",a\n2,"3,9\\n1,8\\n2,2",b\n')
    assert (curves.channels, curves.values[0, :, 1].tolist()) == (("f1", "f2"), [5, 7, 6])


@pytest.mark.parametrize(
    "content",
    [
        WIDE + "@data\n1,-99,2,4\n",
        "@problemName x\n@data\n-99.0,2,4\n",
        "@relation x\n@attribute b relational\n@attribute a0 real\n@attribute a1 real\n"
        "@attribute a2 real\n@end b\n@attribute class {a}\n@data\n'-99,2,4',a\n",
    ],
)
def test_archives_obey_missing(read, content):
    assert read(content, missing=-99).observed.ravel().tolist() == [False, True, True]


@pytest.mark.parametrize("name", ["a.tsv", "a_TEST.tsv"])
@pytest.mark.parametrize("classes", [[1, 1, 1], [1, 2, 1]])
def test_a_class_before_whole_numbers_is_no_point(write, name, classes):
    rows = [[300, 310, 330, 320], [250, 270, 260, 290], [400, 380, 390, 370]]
    content = "".join(
        "\t".join(map(str, [c, *row])) + "\n" for c, row in zip(classes, rows, strict=True)
    )
    curves = fm.read_curves(write(content, name), layout="wide")
    assert (curves.values[..., 0].tolist(), curves.covariates["label"].tolist()) == (rows, classes)


def save_matlab_73(path, variables):
    def put(group, name, value):
        if isinstance(value, list):
            links = [
                put(group.require_group("/#refs#"), f"{name}{at}", x).ref
                for at, x in enumerate(value)
            ]
            kind, data = "cell", np.array([links], h5py.ref_dtype)
        elif np.asarray(value).dtype.kind == "U":
            kind, data = "char", np.array([[*map(ord, x)] for x in np.atleast_1d(value)], "u2").T
        else:
            kind, data = "double", np.atleast_2d(value).T if np.size(value) else np.zeros(2, "u8")
        item = group.create_dataset(name, data=data)
        item.attrs.update({"MATLAB_class": np.bytes_(kind), "MATLAB_empty": int(len(value) == 0)})
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_matlab_5(path, variables):
    savemat(
        path,
        {n: np.fromiter(x, object) if isinstance(x, list) else x for n, x in variables.items()},
    )


@pytest.mark.parametrize("save", [save_matlab_5, save_matlab_73])
def test_matlab(tmp_path, save):
    def read(**variables):
        save(tmp_path / "a.mat", variables)
        return fm.read_curves(tmp_path / "a.mat")

    plain = {"Y": VALUES, "t": np.array([0, 6, 12.0])}
    assert is_right(read(**plain, id=np.array([101.0, 102.0])), ["101", "102"])
    assert is_right(read(**plain, id=np.array(["Al ", "Bea"])), ["Al", "Bea"])
    curves = read(**plain, group=["ill", "well"], nothing=np.empty((0, 0)))
    assert curves.covariates.to_dict("list") == {"group": ["ill", "well"]}
    assert read(Y=np.random.default_rng(0).random((1, 6, 2))).values.shape == (1, 6, 2)
    ragged = read(y=[VALUES[0], VALUES[1, :2]], t=[plain["t"], np.array([1, 2.0])], id=["a", "b"])
    assert (ragged.ids.tolist(), ragged.time[1, :2].tolist()) == (["a", "b"], [1, 2])


def test_r_series_of_several_variables():
    curves = fm.read_curves(DATA / "r_series.rds")
    assert is_right(curves, ["north", "south"], [2001, 2001.25, 2001.5])


def test_excel_with_merged_ids_and_times_past_a_day(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["id", "time", "y"])
    for row, (name, hours, value) in enumerate(LONG.itertuples(index=False), 2):
        sheet.append([name, hours / 6, value])
        sheet.cell(row, 2).number_format = "h:mm"
    for cells in ("A2:A4", "A5:A7"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    assert is_right(fm.read_curves(tmp_path / "a.xlsx"), time=[0, 24, 48])
