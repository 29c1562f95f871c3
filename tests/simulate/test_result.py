import csv
import pickle

import numpy as np
import pytest
import scipy.io

from bridge.diagnostics import UsageError
from bridge.simulate.experiment import plan_experiment
from bridge.simulate.formats import Column
from bridge.simulate.names import Names
from bridge.simulate.result import Result
from bridge.simulate.rows import Rows, SpooledRows

COLUMNS = [
    *(Column(f"A[{row},{column}]", "K", "Temperature") for column in (1, 2) for row in (1, 2)),
    Column("on", is_whole=True),
    Column("'$µ \"x\",\n'"),
    Column("=1+1"),
]
DATA = np.array([[0, 11, 21, 12, 22, 0, 0.1, 1], [1 / 3, 1, 2, 3, 4, 1, 1e-300, 2]])


@pytest.fixture(params=["memory", "disk"])
def result(request, tmp_path):
    rows = Rows(8) if request.param == "memory" else SpooledRows(8, tmp_path)
    rows.append(DATA[:1])
    rows.append(DATA[1:])
    return Result(COLUMNS, rows, "a $title$")


def test_elements_and_whole_arrays(result):
    assert result["A[2, 1]"].tolist() == [21, 2]
    assert result["A"].shape == (2, 2, 2)
    assert result["A"][0].tolist() == [[11, 12], [21, 22]]
    with pytest.raises(KeyError, match="Did you mean `on`"):
        result["On"]


def test_pandas_and_pickle(result):
    frame = pickle.loads(pickle.dumps(result)).to_pandas()
    assert frame.index.tolist() == [0, 1 / 3]
    assert frame["on"].dtype == np.int64
    assert frame["A[1,2]"].tolist() == [12, 3]


def test_csv_keeps_every_digit_and_name_and_holds_no_formula(result, tmp_path):
    result.save(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["time", *result.names[:-1], "'=1+1"]
    assert np.array_equal(np.array(rows, float), DATA)
    assert [row[5] for row in rows] == ["0", "1"]


def test_mat_has_the_layout_of_dymola(result, tmp_path):
    result.save(tmp_path / "out.mat")
    content = scipy.io.loadmat(tmp_path / "out.mat", chars_as_strings=False)
    assert ["".join(row) for row in content["Aclass"]] == ["Atrajectory", "1.1", "", "binTrans"]
    assert ["".join(name) for name in content["name"].T][:2] == ["time", "A[1,1]"]
    assert "".join(content["description"].T[1]) == "Temperature [K]"
    assert content["dataInfo"].T[:2].tolist() == [[0, 1, 0, -1], [2, 2, 0, -1]]
    assert np.array_equal(content["data_2"].T, DATA)


def test_a_plot_shows_names_as_text(result, tmp_path):
    result.plot(tmp_path / "out.svg")
    assert "a $title$" in (tmp_path / "out.svg").read_text(encoding="utf-8")


def test_an_unknown_format_is_refused(result, tmp_path):
    with pytest.raises(UsageError, match=r"must end in \.csv or \.mat"):
        result.save(tmp_path / "out.xlsx")
    assert not list(tmp_path.glob("*.xlsx"))


@pytest.mark.parametrize(
    ("patterns", "chosen"),
    [
        (["T"], ["T[1]", "T[2]"]),
        (["c.w", "T[2]", "T*"], ["c.w", "T[2]", "T[1]", "Tmax"]),
        (["T[*]"], ["T[1]", "T[2]"]),
        (["*.T"], ["c.T[1]"]),
        (["der(T)", "time"], ["der(T[1])"]),
    ],
)
def test_output_patterns(patterns, chosen):
    names = ["T[1]", "T[2]", "Tmax", "c.w", "c.T[1]", "der(T[1])"]
    assert [names[place] for place in Names(names).select(patterns)] == chosen


def test_an_output_that_matches_nothing_is_refused():
    with pytest.raises(UsageError, match=r"has the elements `T\[1\]` to `T\[2\]`"):
        Names(["T[1]", "T[2]"]).select(["T[3]"])


def test_result_times_are_round_and_end_at_the_stop():
    assert list(plan_experiment({}, 0.1, 0.45, 0.1).grid()) == [0.2, 0.3, 0.4, 0.45]
    assert len(list(plan_experiment({}, 0, 1, 1 / 3).grid())) == 3


@pytest.mark.parametrize(
    "wrong", [{"stop": -1}, {"interval": 0}, {"interval": 1e-30}, {"tolerance": 0}, {"stop": np.nan}]
)
def test_impossible_times_are_refused(wrong):
    with pytest.raises(UsageError):
        plan_experiment({}, **wrong)
