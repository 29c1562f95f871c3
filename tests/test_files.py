import pytest

import bridge
from bridge.files import read_text

MODEL = """model Film "5 µm thick"
  parameter Real T(unit = "°C") = 20.5 "Not above 90 °C"; // at 1 bar ± 5 %
  output Real y = T*time;
end Film;
"""
SAVED = {
    **{name: MODEL.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "CRLF": MODEL.replace("\n", "\r\n").encode(),
    "CR": MODEL.replace("\n", "\r").encode(),
    "two editors": MODEL.encode().replace("±".encode(), "±".encode("cp1252")),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, how):
    path = tmp_path / "Film.MO"
    path.write_bytes(SAVED[how])
    assert read_text(path) == MODEL
    written = bridge.load(path).to_modelica()
    assert '"5 µm thick"' in written
    assert 'T(unit = "°C") = 20.5 "Not above 90 °C";' in written


@pytest.mark.parametrize("data", [b"PK\3\4\0\0model", b"model \x81", MODEL.encode("utf-16")[:-1]])
def test_what_is_no_text_is_refused(tmp_path, data):
    (tmp_path / "a.mo").write_bytes(data)
    with pytest.raises(bridge.UsageError, match=r"a\.mo: error: this is not a text file"):
        bridge.load(tmp_path / "a.mo")
