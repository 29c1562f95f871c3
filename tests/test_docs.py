"""The manual's commands and code run, its links lead somewhere, and its worked page tells the truth."""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import bridge
from bridge.cli import main
from tests.support.models import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").replace("&&", "\n").splitlines()
    words = [shlex.split(line, comments=True) for line in lines]
    return [each[1:] for each in words if each and Path(each[0]).name == "mobridge"]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=lambda page: page.name
)
def test_commands_and_code_run(page, scratch):
    for arguments in commands(page):
        assert main(arguments) == 0, arguments
    names = {"__name__": "manual"}
    for number, code in enumerate(blocks(page, "python")):
        path = scratch / f"block{number}.py"
        path.write_text(code, encoding="utf-8")
        exec(compile(code, path, "exec"), names)


@each_page
def test_links_lead_somewhere(page):
    text = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


CHECK = ROOT / "docs" / "check.md"


def test_the_worked_page_shows_what_check_prints(scratch, capfd):
    Path("coupling.mox").write_text(blocks(CHECK, "modelica")[0])
    assert main(["check", "coupling.mox"]) == 1
    printed = capfd.readouterr().out
    assert all(shown in printed for shown in blocks(CHECK, "text"))


@pytest.mark.parametrize(("name", "command"), [("bound", 0), ("reduce", 2)])
def test_a_worked_example_shows_what_its_command_prints(scratch, capfd, name, command):
    page = ROOT / "docs" / f"{name}.md"
    assert main(commands(page)[command]) == 0
    printed = capfd.readouterr().out
    for line in blocks(page, "text")[0].splitlines():
        # Samples and counts of boxes depend on the last digits of the maths library.
        assert re.match(r".*?\]|.*?(?=\.\.\.|\d+ boxes)|.*", line)[0] in printed


@pytest.mark.filterwarnings("ignore::bridge.BridgeWarning")
@pytest.mark.parametrize(
    ("body", "verdict", "speed"), re.findall(r"(?m)^\| `(.*;)` \| `([\w-]+)` \| ?(\d*) \|", CHECK.read_text())
)
def test_the_worked_page_has_the_right_verdicts(scratch, body, verdict, speed):
    Path("coupling.mox").write_text(blocks(CHECK, "modelica")[0].replace("0.5 then", f"0.5 then {body}"))
    model = bridge.load("coupling.mox")
    assert bridge.check(model).transitions[0].verdict == verdict
    if speed:
        assert model.simulate()["w2"][-1] == pytest.approx(float(speed))


def test_the_example_plugin_is_found_through_its_entry_point(scratch, monkeypatch, capfd):
    folder = scratch / "examples" / "plugin"
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    installed = folder / "unused_parameters-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    ((group, entries),) = project["entry-points"].items()
    (installed / "entry_points.txt").write_text(f"[{group}]\nunused = {entries['unused']}\n")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "unused_parameters", raising=False)
    assert main(["unused", "examples/clutch.mox"]) == 0
    assert main(["unused", "examples/clutch.mox", "--mode", "Locked"]) == 1
    assert capfd.readouterr().out.split("\n") == ["Every parameter is used.", "d", ""]
