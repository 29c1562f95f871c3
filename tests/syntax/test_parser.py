import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.diagnostics import ModelError
from bridge.syntax import tree
from bridge.syntax.nesting import MAX_NESTING
from bridge.syntax.parser import annotation_entries, parse_expression, parse_file, parse_text
from tests.support.models import EXAMPLES


def bracketed(node):
    match node:
        case tree.Chain():
            text = bracketed(node.first)
            for link in node.links:
                text = f"({text} {link.operator} {bracketed(link.operand)})"
            return text
        case tree.Unary():
            return f"({node.operator} {bracketed(node.operand)})"
        case tree.Literal():
            return repr(node.value)
    return str(node)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2*b + c", "((- ((a ^ 2) * b)) + c)"),
        ("a - b - c / d / e", "((a - b) - ((c / d) / e))"),
        ("not a < b and c or d", "(((not (a < b)) and c) or d)"),
        ("1 .+ a.b .* .c", "(1 .+ (a.b .* c))"),
        ("a < -1.e3 + .5", "(a < ((- 1000.0) + 0.5))"),
        (r'"a\"\n" + /* no */ ' + "'b c' // no", """('a"\\n' + 'b c')"""),
    ],
)
def test_operators_bind_as_the_specification_says(text, expected):
    assert bracketed(parse_expression(text, "test")) == expected


def test_modes_and_transitions():
    (clutch,) = parse_file(EXAMPLES / "clutch.mox").classes
    _, _, slipping, locked, engage, release = clutch.sections[0].body
    assert (slipping.name, slipping.initial, locked.initial) == ("Slipping", True, False)
    assert (engage.source, engage.target) == ("Slipping", "Locked")
    assert engage.body[0].description == "Angular momentum is conserved"
    assert [str(name) for name in release.body[0].variables] == ["w1", "w2"]
    assert (engage.at.position.line, engage.at.position.column) == (23, 3)


def test_the_words_of_the_extension_are_not_reserved():
    text = """model mode Real mode, transition, continuous, natural, vmax;
      equation mode = 1; transition + 1 = 2; continuous = natural;
        initial mode mode natural = 1; end mode;
        transition mode -> mode when mode > 1 "why" then
          continuous = 1; continuous continuous; natural = 2; natural;
        end transition;
      initial equation mode = 2; end mode;"""
    equations, initial = parse_text(text).classes[0].sections
    kinds = [type(clause).__name__ for clause in equations.body + equations.body[-1].body]
    assert kinds == ["Equality"] * 3 + ["Mode", "Transition", "Equality", "Continuous", "Equality", "Natural"]
    assert initial.initial


def test_the_rare_parts_of_the_grammar():
    text = """within A.B; final encapsulated partial package P
      import C = D.E; import D.*; import D.{F, G};
      extends Q(break x, break connect(a, b), y = break,
        redeclare each final replaceable R z constrainedby S);
      type Open = enumeration(:);
      function df = der(f, x, y);
      operator record Z encapsulated operator '+' end '+'; operator function '0' end '0'; end Z;
      redeclare model extends M(k = 1) Real[2] v[3] if c "a" + "b"; end M;
      impure function f external "FORTRAN 77" y = g(x) annotation(Library = "l"); end f;
      pure function h algorithm (a, , c) := f(function g(k = 1), n = {i for i}); while true loop break;
        end while; return; end h;
    end P;"""
    file = parse_text(text)
    (package,) = file.classes
    base, _, derivative, _, inherited, external, _ = package.elements
    assert file.within == ("A", "B")
    assert [entry.alias for entry in package.imports] == ["C", None, "F", "G"]
    assert base.removed[0] == "x"
    assert derivative.differentiated_by == ("x", "y")
    assert [size.value for size in inherited.elements[0].sizes] == [3, 2]
    assert external.external.language == "FORTRAN 77"


def test_only_the_wanted_entry_of_an_annotation_is_parsed():
    text = """model M annotation(Icon(experiment(StopTime = 1), broken = * ), // )
      Documentation(info = ") experiment(\\""), experiment(StopTime = 2)); end M;"""
    (entry,) = annotation_entries(parse_text(text).classes[0].annotation, "experiment")
    assert entry.arguments[0].modification.value.value == 2


@pytest.mark.parametrize(
    ("body", "line", "message", "remedy"),
    [
        ("Real x\nReal y;", 2, "expected `;`", "Add `;`"),
        ("equation\nx := 1;", 3, "expected `=`", "algorithm section"),
        ("algorithm\nx = 1;", 3, "expected `:=`", "Statements use"),
        ("Real x;\nder(x) = 1;", 3, "looks like an equation", "`equation`"),
        ("equation\nReal x;", 3, "looks like a declaration", "above"),
        ("Real x = 2**3;", 2, "expected an expression", "a^b"),
        ("Real x = 2^3^4;", 2, "ambiguous", "(a^b)^c"),
        ("Real flow;", 2, "expected a name", "reserved"),
        ('Real x "open;', 2, "never closed", "End it"),
        ("/* open", 2, "never closed", "*/"),
        ("Real x annotation(a(b);", 2, "not closed", "brackets"),
        ("Real µ;", 2, "unexpected character", "ASCII"),
        ("Real x = 1e999;", 2, "too large", "at most"),
        ("equation\nfor i in 1:2 loop x = 1;", 4, "`for` of line 3", "end for;"),
        ("equation\nif a then mode A end mode; end if;", 3, "cannot stand here", "top"),
        ("end N;", 2, "end M;", "Correct"),
    ],
)
def test_an_error_gives_the_place_and_a_remedy(body, line, message, remedy):
    text = f"model M\n{body}\nend M;"
    with pytest.raises(ModelError) as caught:
        parse_text(text, "m.mo")
    error = caught.value
    assert (error.position.line, error.position.text) == (line, text.splitlines()[line - 1])
    assert message in error.message
    assert remedy in error.notes[0]


@pytest.mark.parametrize(
    "nest",
    [
        lambda n: f"Real x = {'(' * n}1{')' * n};",
        lambda n: f"Real x = {'f(' * n}1{')' * n};",
        lambda n: f"Real x{'(a' * n}{')' * n};",
        lambda n: "model A " * n + "end A; " * n,
        lambda n: "equation " + "if a then " * n + "end if; " * n,
    ],
)
def test_nesting_has_a_stated_limit(nest):
    assert parse_text(f"model M {nest(MAX_NESTING - 3)} end M;").classes
    with pytest.raises(ModelError, match=f"more than {MAX_NESTING} levels"):
        parse_text(f"model M {nest(20_000)} end M;")


def test_long_sums_and_else_if_chains_are_not_nesting():
    assert len(parse_expression("+".join("a" * 5000), "test").links) == 4999
    assert len(parse_expression("if a then 1 else " * 500 + "2", "test").branches) == 500


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 900), st.integers(0, 20), st.text("(){}[];,.=\"'/*e1 \n", max_size=3))
def test_a_damaged_file_parses_or_gives_a_placed_error(start, length, insertion):
    text = (EXAMPLES / "clutch.mox").read_text()
    try:
        outcome = parse_text(text[:start] + insertion + text[start + length :]).classes
    except ModelError as error:
        outcome = error.position.line
    assert outcome


def test_every_file_of_the_standard_library_parses():
    folders = os.environ.get("MODELICAPATH", "").split(os.pathsep)
    files = [file for folder in filter(None, folders) for file in Path(folder).glob("Modelica*/**/*.mo")]
    if not files:
        pytest.skip("MODELICAPATH does not hold the Modelica Standard Library")
    assert all(parse_file(file).classes for file in files)
