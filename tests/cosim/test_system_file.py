import shutil

import pytest

from bridge.cosim.run import cosimulate
from bridge.diagnostics import BridgeError, BridgeWarning
from tests.support.models import EXAMPLES
from tests.support.running import GAIN, MIXED, built

UNITS = """
model Units
  input Real kelvin(unit = "K", start = 0);
  input Real pascal(unit = "Pa", start = 0);
  output Real celsius(unit = "degC") = 20;
  output Real bar(unit = "bar") = 2;
end Units;
"""

SYSTEM = """# At 20 °C
stop = 1
step = 0.5
[components.a]
source = "parts\\\\gain.fmu"
set = { bias = 1, u = 0 }
[components.b]
source = "parts/gain.fmu"
[connections]
"b.u" = "a.y"
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "parts").mkdir()
    for name, text in {"gain": GAIN, "mixed": MIXED, "units": UNITS}.items():
        shutil.copy(built(text), tmp_path / "parts" / f"{name}.fmu")

    def run_text(text, encoding="utf-8"):
        (tmp_path / "system.toml").write_bytes(text.encode(encoding))
        return cosimulate(tmp_path / "system.toml")

    return run_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("error")
def test_a_system_file_reads_the_same_however_it_was_saved(run, encoding):
    result = run(SYSTEM.replace("\n", "\r\n"), encoding)
    assert (result.time.tolist(), result["b.y"].tolist()) == ([0, 0.5, 1], [2, 2, 2])


def test_keys_need_no_quotes_and_a_connection_can_scale(run):
    assert (
        run(SYSTEM.replace('"b.u" = "a.y"', 'b.u = { from = "a.y", factor = 3, offset = 1 }'))["b.y"][0] == 8
    )


def test_units_are_converted(run):
    connections = '[connections]\na.kelvin = "a.celsius"\na.pascal = "a.bar"'
    result = run(f'[components.a]\nsource = "parts/units.fmu"\n{connections}')
    assert (result["a.kelvin"][-1], result["a.pascal"][-1]) == pytest.approx((293.15, 2e5))


def test_an_unconnected_input_is_reported_and_the_others_still_equal_their_sources(run):
    with pytest.warns(BridgeWarning, match="unconnected inputs keep their start values: `a.u`"):
        result = run(SYSTEM.replace("u = 0", "rate = 1"))
    assert result["b.u"].tolist() == result["a.y"].tolist() == [1, 1.5, 2]


MORE = (
    '[components.m]\nsource = "parts/mixed.fmu"\n[components.n]\nsource = "parts/units.fmu"\n[connections]\n'
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stop = 1", "stopp = 1", r"toml:2: error: unknown key `stopp`(?s:.*)Did you mean `stop`"),
        ("stop = 1", 'stop = "1"', ":2: error: `stop` must be a finite number"),
        ("stop = 1", "stop = 1,5", ":2:9: error: this is not valid TOML"),
        ("stop = 1", "version = 2", "newer mobridge"),
        ("stop = 1", "stop =\xa01", "The line has a no-break space"),
        ('"a.y"', "“a.y”", "The line has a left double quotation mark"),
        ("set =", "step = 1\nset =", "(?s):6: error: unknown key `step`.*above the first table"),
        ("[connections]", "[connections]\nstart = 0", "(?s):10: .*not a connection.*above the first table"),
        ('"a.y"', "{ factor = 2 }", "(?s):10: .*not a connection.*from = "),
        ("parts/", "lost/", r"toml:8: error: component `b`: cannot read"),
        ("set =", "sett =", ":6: error: unknown key `sett`"),
        ('"parts/gain.fmu"', '"none.fmu"', "component `b`: cannot read .*none.fmu"),
        ('"a.y"', '"c.y"', ":10: error: `c.y` names no component"),
        ('"a.y"', '"a.yy"', "a has no variable `yy`(?s:.*)Did you mean `y`"),
        ('"b.u" = "a.y"', '"a.y" = "b.u"', "`a.y` is not an input"),
        ('"b.u" = "a.y"', '"b.u" = "a.y"\nb.u = "b.y"', "`b.u` has two sources"),
        ("[connections]\n", MORE + '"m.on" = "a.y"\n', "their types are Real and Boolean"),
        ("[connections]\n", MORE + '"m.v" = "m.A"\n', r"their sizes are \[2, 2\] and \[2\]"),
        ("[connections]\n", MORE + '"n.kelvin" = "n.bar"\n', "the unit `bar` cannot be converted to `K`"),
    ],
)
def test_a_fault_is_named_with_its_line(run, old, new, message):
    with pytest.raises(BridgeError, match=message):
        run(SYSTEM.replace(old, new))


def test_the_example_builds_its_sources_and_holds_the_set_point():
    result = cosimulate(EXAMPLES / "fixed_bed.toml")
    assert (result["plant.Tmax"][-1], result["plant.Twall"][-1]) == pytest.approx((442, 415.275454), abs=1e-3)
