import gzip
import io
import zipfile
from pathlib import Path

import pytest

from d2d_gym import InputError, Network, Scenario

HDF5 = b"\x89HDF\r\n\x1a\n" + bytes(600)
OCTAVE = b"# Created by Octave 8.4.0\n# name: H\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n"
LAYOUT = "type,x_m,y_m,rx_x_m,rx_y_m\ncellular,100,-20,,\npair,200,50,230,60\n"


def matlab_header(version):
    text = f"MATLAB {version} MAT-file, Platform: GLNXA64, HDF5 schema 0.05 ."
    return (text.encode().ljust(124) + b"\0\2IM").ljust(512, b"\0")


def zipped(name, text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, text)
    return content.getvalue()


MAT_FILES = {
    "7.3": (matlab_header("7.3") + HDF5, "HDF5.*-v7"),
    "old header": (matlab_header("7.0") + HDF5, "HDF5.*-v7"),
    "no header": (HDF5, "HDF5.*-v7"),
    "octave": (OCTAVE, "Octave's text.*-v7"),
    "long octave": (OCTAVE * 50, "Octave's text.*-v7"),
    "octave binary": (b"Octave-1-L" + bytes(300), "Octave's own binary"),
    "gzip": (gzip.compress(OCTAVE), "gzip"),
    "ascii": (b"   1.0000000e+00   2.5000000e-01\n" * 30, "-ascii"),
    "lfs": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "npz": (zipped("H.npy", "x" * 200), r"a \.npz file"),
}


@pytest.mark.parametrize("kind", MAT_FILES)
def test_a_mat_file_in_another_format_is_named(kind):
    content, message = MAT_FILES[kind]
    Path("a.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Network.load("a.mat")


@pytest.mark.parametrize("name", ["a.xlsx", "a.csv"])
@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_a_workbook_is_named(kind, name):
    workbooks = {
        "xlsx": zipped("xl/workbook.xml", "<workbook/>"),
        "ods": zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        "xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504),
    }
    Path(name).write_bytes(workbooks[kind])
    with pytest.raises(InputError, match=r"workbook.*as CSV"):
        Scenario(layout=name)


@pytest.mark.parametrize(
    ("name", "flag"), [("a.csv", "--layout"), ("a.txt", "--layout"), ("a.mat", "--networks")]
)
def test_data_given_as_a_scenario_gets_its_own_flag(name, flag):
    Path(name).write_text(LAYOUT)
    with pytest.raises(InputError, match=flag):
        Scenario.load(name)


def test_columns_in_km_are_named():
    Path("a.csv").write_text(LAYOUT.replace("_m", " (km)"))
    with pytest.raises(InputError, match=r"'x \(km\)'. Multiply"):
        Scenario(layout="a.csv")
