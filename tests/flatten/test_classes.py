import re

import pytest

from bridge.diagnostics import BridgeWarning
from bridge.model.variables import Causality
from tests.support.flat_solver import solution

GAINS = """partial block Base parameter Real k = 1; Real y; end Base;
  block Gain extends Base(k = 2); equation y = k*time; end Gain;
  block Square extends Base; parameter Real offset = 0; equation y = k*time^2 + offset; end Square;
  model Holder replaceable Gain g(k = 3) constrainedby Base; replaceable Gain h(k = 4); end Holder;"""


def test_outer_modifiers_win(gives):
    gives(
        "parameter Real k = 7; block Five = Gain(k = 5); Gain a, b(k = k); Five c, d(k = 6);"
        "Holder e(g.k = 8);",
        {"a.y": 2, "b.y": 7, "c.y": 5, "d.y": 6, "e.g.y": 8, "e.h.y": 4},
        GAINS,
        time=1,
    )


def test_a_redeclaration_keeps_only_the_constraining_modifiers(gives):
    gives(
        """Holder a(redeclare Square g, redeclare Square h(offset = 1));
        model Twice = Holder(redeclare replaceable Square h(offset = 9)); Twice b(redeclare Square h);""",
        {"a.g.y": 4, "a.h.y": 17, "b.h.y": 16},
        GAINS,
        time=2,
    )


def test_replaceable_packages_and_class_extends(gives):
    gives(
        "Tank a(redeclare package Medium = Oil), b(redeclare package Medium = Oil(rho = 5));",
        {"a.m": 1600, "b.m": 10, "a.p.extra": 801, "a.x": [0, 0]},
        """partial package Fluid constant Real rho; constant Integer n = 1;
          replaceable partial function mass input Real V; output Real m; end mass;
          replaceable model Properties Real d = rho; end Properties; end Fluid;
        package Oil extends Fluid(rho = 800, n = 2);
          redeclare function extends mass algorithm m := rho*V; end mass;
          redeclare model extends Properties Real extra = d + 1; end Properties; end Oil;
        model Tank replaceable package Medium = Fluid; Real m = Medium.mass(2);
          Medium.Properties p; Real x[Medium.n] = zeros(Medium.n); end Tank;""",
    )


def test_lookup_and_imports(gives):
    gives(
        """import P.Q.a; import R = P.Q; import P.Q.*; import P.{c}; extends P.Base; Real d = 100;
        Real y[5] = {a, R.b, b, c, .P.c};""",
        {"y": [1, 2, 2, 3, 3], "inherited": 4},
        """package P constant Real c = 3, d = 4; package Q constant Real a = 1, b = 2; end Q;
          model Base Real inherited = d; end Base; model Broken Missing m; end Broken; end P;""",
    )


def test_a_class_inherited_twice_counts_once(gives):
    classes = "model A Real x; equation x = 1; end A; model B extends A; end B; model C extends A; end C;"
    gives("extends B; extends C;", {"x": 1}, classes)


def test_array_types(gives):
    model = gives(
        "type V = Real[3](start = {1, 2, 3}); V x[2]; equation der(x) = x;", {"der(x)": [[1, 2, 3]] * 2}
    )
    assert model.by_name["x"].dimensions == (2, 3)


def test_records(gives):
    gives(
        """parameter R a(x = 2), b = R(3), c[2] = {a, R(x = 4, v = {0, 1})};
        User d(r = b), e(r(x = 7)); Real s = sum(c.x) + c[2].v[2];
        record Pair Real x, y; end Pair; Pair p;
        equation p = if time > 1 then Pair(1, 2) else Pair(s, b.x);""",
        {"a.v": [2, 4], "c[1].v": [2, 4], "d.r.v": [3, 6], "e.r.v": [7, 14], "p.x": 7, "p.y": 3},
        "record R Real x; Real v[2] = {x, 2*x}; end R; model User parameter R r(x = 1); end User;",
    )


def test_arrays_of_components_share_their_equations(gives):
    model = gives(
        "Row r[2](c(k = {{1, 2, 3}, {4, 5, 6}}, each v = {1, 2}), scale = {1, 10}); Real y[2] = r.c[2].y;",
        {"r[1].total": 18, "r[2].total": 450, "r[2].c[3].y": 18, "y": [6, 15]},
        """model Cell parameter Real k, v[2]; Real y; equation y = k*sum(v); end Cell;
        model Row parameter Real scale; Cell c[3]; Real total; equation total = scale*sum(c.y); end Row;""",
    )
    assert len(model.section.equations) == 3


def test_elements_of_an_array_may_differ_in_structure(gives):
    gives(
        "Row r[2](c(n = {{1, 2}, {3, 1}})); Real y[2] = {r[i].c[1].total for i in 1:2}, z[2, 2] = r.c.total;",
        {"y": [1, 6], "z": [[1, 3], [6, 1]], "r[2].c[1].x": [1, 2, 3], "r[2].c[1].extra": 3},
        """model Cell parameter Integer n; Real x[n] = 1:n, total = sum(x); Real extra = n if n > 2; end Cell;
        model Row Cell c[2]; end Row;""",
    )


def test_inner_and_outer(gives):
    gives(
        "inner World world(g = 3); Body a; Moon m[2](world(g = {1, 2}));",
        {"a.w": 6, "m[1].b.w": 2, "m[2].b.w": 4},
        """model World parameter Real g = 9; end World; model Body outer World world; Real w = 2*world.g;
        end Body;
        model Moon inner World world; Body b; end Moon;""",
    )


WORLD = """model Sun parameter Real mass = 5; end Sun;
  model World outer Sun sun; parameter Real g = 9; Real pull = g*sun.mass*time; end World;
  model Body outer World world; Real w = 2*world.pull; end Body;"""


@pytest.mark.parametrize("own", ["", "outer World world;"])
def test_a_missing_inner_is_added_once(gives, own):
    with pytest.warns(BridgeWarning) as caught:
        model = gives(f"{own} Body a, b[2];", {"world.pull": 45, "a.w": 90, "b[2].w": 90}, WORLD, time=1)
    assert [re.search(r"no inner (\w+)", str(each.message))[1] for each in caught] == ["world", "sun"]
    assert {"world.g", "sun.mass"} <= model.by_name.keys()


def test_an_added_inner_can_be_set(flat):
    with pytest.warns(BridgeWarning, match="no inner"):
        model = flat("Body a;", WORLD, overrides={"world.g": 2})
    assert solution(model, time=1)["a.w"] == pytest.approx(20)


def test_outer_classes(gives):
    classes = """partial function Field input Real u; output Real y; end Field;
      function Double extends Field; algorithm y := 2*u; end Double;
      function Cube extends Field; algorithm y := u^3; end Cube;
      model Probe outer function field = Double; Real y = field(3); end Probe;
      model Room inner replaceable function field = Double constrainedby Field; Probe p; end Room;"""
    gives(
        "inner function field = Cube; Probe p; Room a, b(redeclare function field = Cube);",
        {"p.y": 27, "a.p.y": 6, "b.p.y": 27},
        classes,
    )
    with pytest.warns(BridgeWarning, match="no inner class field"):
        gives("Probe p;", {"p.y": 6}, classes)


def test_a_redeclaration_needs_only_the_public_elements_of_the_constraining_class(gives):
    classes = """block Hidden extends Base; protected Real h = 1; equation y = h; end Hidden;
      block Alike parameter Real k = 3; Real y = k; end Alike;
      model H replaceable Hidden a; replaceable Square b constrainedby Base; replaceable Lost.C c; end H;"""
    body = "H h(redeclare Alike a, redeclare Alike b, redeclare Alike c);"
    gives(body, {"h.a.y": 3, "h.b.y": 3, "h.c.y": 3}, GAINS + classes)


def test_only_the_boundary_has_inputs_and_outputs(flat):
    model = flat(
        "In u; Port p; Inner c(u = u); input Real bound = 1;",
        "connector In = input Real; connector Port output Real y; end Port; block Inner In u; end Inner;",
    )
    causalities = {variable.name: variable.causality for variable in model.variables}
    assert causalities == {"u": "input", "p.y": "output", "c.u": Causality.LOCAL, "bound": Causality.LOCAL}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("Gian g;", "Did you mean Gain?"),
        ("Lib.Gain g;", "MODELICAPATH"),
        ("Gain g(K = 1);", "Did you mean k?"),
        ("extends Gain(q = 1);", "no element q"),
        ("Gain g; Real z = g.Y;", "Did you mean y?"),
        ("Base b;", "partial"),
        ("block F = Gain(final k = 1); F f(k = 2);", "k is final"),
        ("model H Gain g; end H; H h(redeclare Square g);", "`replaceable`"),
        ("model H protected Real x; end H; H h(x = 1);", "protected"),
        ("Gain g[2](k = {1, 2, 3});", "must have size [2]"),
        ("Gain g[2](each k = {1, 2});", "Remove `each`"),
        ("Gain g if false; Real z = g.y;", "switched off"),
        ("Gain g if time > 1;", "depends on time"),
        ("Gain g; Real z = g;", "whole component"),
        ("model H outer Base w; end H; H h;", "no inner w"),
        ("model H outer Gain w; end H; H h; Gain w;", "the model has another w"),
        ("model H outer Gain w; end H; model I outer Square w; end I; H h; I i;", "differ in type"),
        ("model H outer Gain w; end H; inner Gain w; H h(w(k = 1));", "h.w is outer, so it cannot be"),
        ("model H outer Gain w if false; Real z = w.y; end H; H h;", "switched off"),
        ("block B Real y = 1; end B; Holder h(redeclare B g);", "B does not fit Base, which constrains g"),
        ("block B Real y = 1; end B; replaceable B b constrainedby Square;", "lacks k and it lacks offset"),
        ("model H replaceable Square s; end H; H h(redeclare Gain s);", "it lacks offset"),
        ("model H replaceable block S = Square; end H; H h(redeclare block S = Gain);", "it lacks offset"),
        ("block B Integer y = 1, k = 1; end B; Holder h(redeclare B g);", "y is Integer, not Real"),
        ("block B Real y = k; protected Real k = 1; end B; Holder h(redeclare B g);", "k is protected"),
        (
            "model A Square s; end A; model B Gain s; end B; replaceable B b constrainedby A;",
            "it lacks s.offset",
        ),
        (
            "model H = Holder(redeclare replaceable Square g constrainedby Square); H h(redeclare Gain g);",
            "does not fit Square",
        ),
        ("constant Real a = b, b = a;", "a -> b -> a"),
        ("parameter Integer n = size(x, 1); Real x[n];", "depends on itself"),
        ("constant Real c;", "with a value"),
        ("encapsulated model H Gain g; end H; H h;", "unknown name Gain"),
        ("connector C Real p; flow Real f; stream Real h; end C; C c;", "--engine openmodelica"),
        ("class T extends ExternalObject; end T; parameter T t;", "external object t"),
        ("Clock c;", "the clock c"),
    ],
)
def test_fault(refuses, body, words):
    assert refuses(f"\n{body}", words, GAINS).position.line == 2
