"""What the command line says about a fault."""

import pytest

from bridge.cli import main
from tests.support.models import EXAMPLES, source_file

FAULTS = {
    "syntax": ("Real x;\nequation\n  der(x) = (1 - x;", 4, ["`)`"]),
    "unknown name": ("Real speed;\nequation\n  der(speed) = -sped;", 4, ["sped", "Did you mean speed"]),
    "type": ("Boolean on;\nequation\n  on = 2*time;", 4, ["Boolean", "Real"]),
    "size": ("Real x[3];\nequation\n  x = {1, 2};", 4, ["[3]", "[2]"]),
    "subscript": ("Real x[3];\nequation\n  for i in 1:3 loop x[i + 1] = i; end for;", 4, ["4"]),
    "unsupported": (
        "Real x;\nequation\n  x = subSample(time, 2);",
        4,
        ["subSample", "--engine openmodelica"],
    ),
    "empty reducer": ("Real x;\nequation\n  x = vmax(time*i for i in 1:0);", 4, ["empty"]),
    "pre outside when": ("Real x, y;\nequation\n  y = pre(x);\n  der(x) = 1;", 4, ["pre"]),
    "circle": ("parameter Real a = 2*b;\nparameter Real b = a;\nReal x = a;", 2, ["a", "b"]),
}


def failure(capfd, *arguments):
    status = main([*map(str, arguments)])
    out, err = capfd.readouterr()
    assert not out
    assert "Traceback" not in err
    return status, err


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_has_file_line_source_and_remedy(capfd, fault):
    body, line, words = FAULTS[fault]
    source = source_file(f"\n{body}")
    status, message = failure(capfd, "simulate", source)
    heading, quoted, *remedy = message.splitlines()
    assert status == 1
    assert heading.startswith(f"{source}:{line}:")
    assert quoted.split(" | ", 1) == [f"{line:5}", body.splitlines()[line - 2]]
    assert remedy
    assert all(word in "\n".join([heading.partition("error:")[2], *remedy]) for word in words), message


def test_unbalanced_model_names_both_parts(capfd):
    body = (
        "Real given;\nReal lonely, partner;\nequation\n  given = 1;\n  given = time;\n  lonely = 2*partner;"
    )
    status, message = failure(capfd, "simulate", source_file(body))
    assert status == 1
    for part in ("given = 1;", "given = time;", "lonely", "partner", "m.mox:"):
        assert part in message


def test_failed_conversion_keeps_the_old_file(tmp_path, capfd):
    target = tmp_path / "M.fmu"
    target.write_text("old")
    status, _ = failure(capfd, "convert", source_file("Real x, y; equation x = y;", tmp_path), "-o", target)
    assert (status, target.read_text()) == (1, "old")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["M.fmu", "m.mox"]


def test_missing_file_is_a_wrong_call(tmp_path, capfd):
    status, message = failure(capfd, "simulate", tmp_path / "absent.mox")
    assert status == 2
    assert "absent.mox" in message


def test_main_job_gives_a_table_and_a_plot(tmp_path):
    table, plot = tmp_path / "clutch.csv", tmp_path / "clutch.png"
    assert main(["simulate", str(EXAMPLES / "clutch.mox"), "-o", str(table), "--plot", str(plot)]) == 0
    header, *rows = table.read_text().splitlines()
    last = dict(zip(header.split(","), map(float, rows[-1].split(",")), strict=True))
    assert (last["time"], last["w1"]) == pytest.approx((3, 4.8023408420), abs=1e-4)
    assert plot.read_bytes().startswith(b"\x89PNG")
