import zipfile

import pytest

from bridge import archive
from bridge.archive import Archive, parse_xml
from bridge.diagnostics import UsageError


def write(path, entries):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, data in entries.items():
            file.writestr(name, data)
    return path


def test_names_of_other_tools_are_normalised(tmp_path):
    path = write(tmp_path / "a.fmu", {"./one.xml": b"\xef\xbb\xbf<a/>", "b\\c\\two": b"2", "b\\": b""})
    with Archive(path) as opened:
        assert opened.names == ["one.xml", "b/c/two"]
        assert opened.xml("one.xml").tag == "a"
        opened.extract(tmp_path / "out")
    assert (tmp_path / "out/b/c/two").read_bytes() == b"2"


@pytest.mark.parametrize("name", ["../x", "a/../../x", "/x", "\\x", "C:/x", "a\\..\\..\\x", "a/C:x", ".. /x"])
def test_an_entry_that_leaves_the_folder_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="leads out of"):
        Archive(write(tmp_path / "a.fmu", {name: b""}))


def test_a_link_is_unpacked_as_an_ordinary_file(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = 0o120777 << 16
    with Archive(write(tmp_path / "a.fmu", {link: b".."})) as opened:
        opened.extract(tmp_path / "out")
    assert not (tmp_path / "out/link").is_symlink()


def test_every_cut_and_every_damaged_byte_gives_the_content_or_a_message(tmp_path):
    content = bytes(range(256)) * 4
    whole = write(tmp_path / "a.fmu", {"file": content}).read_bytes()
    variants = [whole[:length] for length in range(0, len(whole), 7)]
    variants += [whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :] for at in range(len(whole))]
    refused = 0
    for data in variants:
        (tmp_path / "b.fmu").write_bytes(data)
        try:
            with Archive(tmp_path / "b.fmu") as opened:
                assert opened.read("file") == content
        except UsageError:
            refused += 1
    assert refused > len(whole) / 2


def test_the_unpacked_size_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(UsageError, match="unpacks to more than the limit"):
        Archive(write(tmp_path / "a.fmu", {"a": bytes(600), "b": bytes(600)}))


@pytest.mark.parametrize("limit", ["MOST_ENTRIES", "MOST_BYTES_IN_MEMORY"])
def test_the_entries_and_one_xml_file_have_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 1)
    path = write(tmp_path / "a.fmu", {"a": b"<a/>", "b": b""})
    with pytest.raises(UsageError, match="than the limit"), Archive(path) as opened:
        opened.xml("a")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_entities_are_refused(encoding):
    with pytest.raises(UsageError, match="entities"):
        parse_xml('<!DOCTYPE a [<!ENTITY b "c">]><a d="&b;"/>'.encode(encoding), "a.xml")


def test_bad_xml_is_reported_with_its_line():
    with pytest.raises(UsageError, match=r"a\.xml:2: error: this is not well-formed"):
        parse_xml(b"<a>\n<b></a>", "a.xml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "iso-8859-1"])
def test_elements_that_are_taken_while_parsing_leave_the_tree(encoding):
    items = "".join(f'<v name="é{k}"><w/></v>\n' for k in range(30_000))
    text = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?><a><b>{items}</b><c/></a>'
    names = []
    root = parse_xml(text.encode(encoding), "a.xml", "v", lambda node: names.append(node.get("name")))
    assert names == [f"é{k}" for k in range(30_000)]
    assert [child.tag for child in root] == ["b", "c"]
    assert len(root[0]) < 20
