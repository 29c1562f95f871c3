import numpy as np
import pytest

from bridge.diagnostics import BridgeWarning, UsageError
from bridge.simulate.fmi.description import Variable
from bridge.simulate.inputs import read_signals


def variable(name, kind="Real", causality="input", unit=""):
    variability = "fixed" if causality == "parameter" else "continuous" if kind == "Real" else "discrete"
    return Variable(name, 0, kind, causality, variability, None, "0", unit, "", {})


VARIABLES = [
    variable("torque", unit="N.m"),
    variable("A[1,2]"),
    variable("on", "Boolean"),
    variable("speed", causality="output"),
    variable("mass", causality="parameter"),
]


def read(tmp_path, content):
    path = tmp_path / "in.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_signals(path, VARIABLES)


@pytest.mark.parametrize(
    "content",
    [
        "time,torque\n0,1.5\n2.5,-3\n",
        "\ufefftime,torque\r\n0,1.5\r\n2.5,-3",
        "time,torque\n0,1.5\n2.5,-3\n".encode("utf-16"),
        "Messung bei 20 °C\ntime,torque\n0,1.5\n2.5,-3\n".encode("cp1252"),
        "time;torque\n0;1,5\n2,5;-3\n",
        "sep=;\ntime;torque;\n0;1.5;\n2.5;-3;\n",
        "time\ttorque\n0\t1,5\n2,5\t-3\n",
        "time   torque\n0      1.5\n2.5   -3\n",
        'time,torque\n"0","1,5"\n"2,5","-3"\n',
        "Torque over time, run 3\n\ntime,torque\n\n0,1.5\n,\n2.5,-3\n\n",
        "Time, 12:30\ntime,torque\n0,1.5\n2.5,-3\n",
        "# time,torque\n0,1.5\n# a remark\n2.5,-3\n",
        "speed,time,torque\n#N/A,0,1.5\n#REF!,2.5,-3\n",
        "Time,torque\n0,1.5\n2.5,−3\n",
        "time [s],torque [N.m]\n0,1.5\n2.5,-3\n",
        "time (s),torque (Nm)\n0,15e-1\n2.5,-3.\n",
        ' "time" , "torque" \n 0 , 1.5 \n 2.5 , -3 \n',
        "time,torque\ns,N.m\n0,1.5\n2.5,-3\n",
        "time,torque\n[s],[N·m]\n0,1.5\n2.5,-3\n",
        "torque,time\n1.5,0\n-3,2.5\n",
        '"time","speed","der(speed)","torque",\n0,7,0,1.5,\n2.5,nan,0,-3,\n',
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    signals = read(tmp_path, content)
    assert [each.name for each in signals.variables] == ["torque"]
    assert (signals.times.tolist(), signals.values.tolist()) == ([0, 2.5], [[1.5], [-3]])


@pytest.mark.parametrize("heading", ['"A[1,2]"', "A[1,2]", '"A[1, 2]"'])
def test_elements_and_booleans(tmp_path, heading):
    signals = read(tmp_path, f"time,{heading},on\n1,4,TRUE\n2,5,0\n")
    assert [each.name for each in signals.variables] == ["A[1,2]", "on"]
    assert signals.values.tolist() == [[4, 1], [5, 0]]


def test_columns_that_name_no_input_are_mentioned(tmp_path):
    with pytest.warns(BridgeWarning, match="ignored: `remark` and `mass`"):
        assert read(tmp_path, "time,remark,torque,mass\n0,cold start,1,2\n").values.tolist() == [[1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,torque\n0,1\n1,\n", r"in.csv:3: error: the cell for `torque` is empty"),
        ("time,torque\n0,1\n1\n", r":3: error: the cell for `torque` is empty"),
        ("time,torque\n,\n,x\n1,1\n2,high\n", "is in `x`"),
        ("time,torque\n0,1\n1,nan\n", r":3: error: .* holds `nan`"),
        ("time,torque\n0,1\n#N/A,2\n2,3\n", r":3: error: .* holds `#N/A`"),
        ("time;torque\n#WERT!;1\n1;2\n", r":2: error: .* holds `#WERT!`"),
        ("time,torque\n0,1\n#DIV/0!,2\n", r":3: error: .* holds `#DIV/0!`"),
        ("time,torque\n0,1\n1,1e999\n", r":3: error: `torque` is not a finite"),
        ("time,torque\n0,1\n\n2,1\n1,1\n", r":5: error: the time runs backwards"),
        ("time,Torque\n0,1\n", "`Torque` nearly matches the input `torque`"),
        ("time,on,torqe\n0,1,1\n", "`torqe` nearly matches the input `torque`"),
        ("time,torque,torque\n0,1,2\n", "more than one column"),
        ("time,pressure\n0,1\n", "no column is named for an input"),
        ("0,1\n1,2\n", "no header row"),
        ("", "no header row"),
        ("time,torque\n", "no rows"),
        ("time,torque\n0,1,5\n", "more cells than"),
        ("time\ttorque\n0\t1,500\n", "`1,500` is ambiguous"),
        ("time;torque\n0;1.500\n1;2,5\n", "is ambiguous"),
        ("time [min],torque\n0,1\n", "the time is in `min`"),
        ("time,torque [kN.m]\n0,1\n", "is in `kN.m`, but that input is in `N.m`"),
        ("time,on\n0,0\n1,2\n", r":3: error: `on` is a Boolean"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, content)


def test_arrays_go_in_whole_with_time_first():
    variables = [variable("v[1]"), variable("v[2]")]
    assert read_signals({"time": [0, 1, 2], "v": np.arange(6).reshape(3, 2)}, variables).values[2, 0] == 4
    with pytest.raises(UsageError, match=r"must have the shape \(3, 2\)"):
        read_signals({"time": [0, 1, 2], "v": np.zeros((2, 3))}, variables)
