import os
import stat
import warnings

import pytest

import bridge
from bridge.files import read_text, restored_on_failure, write_text

MODEL = """model Film "5 µm thick"
  parameter Real T(unit = "°C") = 20.5 "Not above 90 °C"; // at 1 bar ± 5 %
  output Real y = T*time;
end Film;
"""
SAVED = {
    **{name: MODEL.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "CRLF": MODEL.replace("\n", "\r\n").encode(),
    "CR": MODEL.replace("\n", "\r").encode(),
    "two editors, one marking": MODEL.encode("utf-8-sig").replace("±".encode(), "±".encode("cp1252")),
    "two editors": MODEL.encode().replace("±".encode(), "±".encode("cp1252")),
}


@pytest.mark.filterwarnings("error::bridge.BridgeWarning")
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
    with pytest.raises(bridge.UsageError, match=r"a\.mo(:1:7)?: error: this is not a text file"):
        bridge.load(tmp_path / "a.mo")


@pytest.mark.parametrize(
    "words",
    [
        "Größe der Wärmeübertragerfläche in m², „außen“ – Ø 20 µm",
        "Température d’entrée à 20\xa0°C, « débit créé » en m³/h",
        "¿Presión máxima? Año nº 3",
        "Concentração de saída, é ±5 %",
        "Velocità più alta",
        "Lämpötila päällä",
        "Tryk på røret, W/(m²·K), J/(kg·°C)",
    ],
)
def test_western_text_is_read_without_a_warning(tmp_path, words):
    (tmp_path / "a.mo").write_bytes(words.encode("cp1252"))
    with warnings.catch_warnings(action="error"):
        assert read_text(tmp_path / "a.mo") == words


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("温度", "shift_jis"),
        ("トルク", "shift_jis"),
        ("温度", "euc_jp"),
        ("反应器温度", "gbk"),
        ("20 ℃", "gbk"),
        ("溫度", "big5"),
        ("온도", "cp949"),
        ("Температура", "cp1251"),
        ("20 °С", "cp1251"),
        ("на", "cp1251"),
        ("Давление", "koi8_r"),
        ("Θερμοκρασία", "cp1253"),
        ("לחץ", "cp1255"),
        ("Przepływ ciepła", "cp1250"),
        ("Průtok chladicí směsi", "cp1250"),
        ("Sıcaklık", "cp1254"),
        ("Wärme", "mac_roman"),
        ("20 °C", "cp850"),
    ],
)
def test_another_code_page_gives_a_warning_with_its_line(tmp_path, words, encoding):
    (tmp_path / "a.mo").write_bytes(f'model A\r\n  Real x = 1 "{words}";\r\nend A;'.encode(encoding))
    with pytest.warns(bridge.BridgeWarning, match=r"(?s)a\.mo:2:\d+: .*Windows-1252.*UTF-8") as caught:
        bridge.load(tmp_path / "a.mo")
    assert len(caught) == 1


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "a").touch(0o600)
    write_text(tmp_path / "a", "new")
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o600


@pytest.mark.parametrize("has_links", [True, False])
def test_a_job_that_fails_late_gives_the_old_file_back(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    def files():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / "a.csv"
    for text in ("first", "second"):
        with restored_on_failure(path):
            write_text(path, text)
    assert files() == {"a.csv": "second"}
    with pytest.warns(match="a.partial.csv"), pytest.raises(KeyboardInterrupt), restored_on_failure(path):
        write_text(path, "third")
        write_text(path, "fourth")
        raise KeyboardInterrupt
    assert files() == {"a.csv": "second", "a.partial.csv": "fourth"}
