import pytest

from tests.support.flat_solver import solution

CIRCUIT = """connector Pin Real v; flow Real i; end Pin;
  partial model TwoPin Pin p, n; Real v = p.v - n.v; equation p.i + n.i = 0; end TwoPin;
  model Resistor extends TwoPin; parameter Real R = 1; equation v = R*p.i; end Resistor;
  model Source extends TwoPin; equation v = 12; end Source;
  model Ground Pin p; equation p.v = 0; end Ground;
  model Series Pin p, n; Resistor a(R = 1), b(R = 2);
    equation connect(p, a.p); connect(a.n, b.p); connect(b.n, n); end Series;
  model Supplied Source s; Ground g; equation connect(s.n, g.p); end Supplied;
  connector In = input Real; connector Out = output Real;
  block Clock2 Out y = 2*time; end Clock2; block Twice In u; Out y = 2*u; end Twice;"""


def test_a_divider_through_a_subsystem(gives):
    gives(
        """extends Supplied; Series x; Resistor r(R = 3), open;
        equation connect(s.p, x.p); connect(x.n, r.p); connect(r.n, g.p); connect(open.p, r.p);
        connect(r.p, x.n);""",
        {"x.p.i": 2, "x.n.i": -2, "x.b.v": 4, "s.p.i": -2, "g.p.i": 0, "open.n.v": 6},
        CIRCUIT,
    )


def test_arrays_in_series_and_in_parallel(gives):
    gives(
        """extends Supplied; Resistor chain[3](R = {1, 2, 3}), bank[18](each R = 6);
        equation connect(s.p, chain[1].p); connect(chain[1:2].n, chain[2:3].p); connect(chain[end].n, g.p);
        for k in 1:18 loop connect(bank[k].p, s.p); connect(bank[k].n, g.p); end for;""",
        {"chain[3].v": 6, "s.n.i": 2 + 36},
        CIRCUIT,
    )


def test_a_ladder_has_as_many_formulas_at_any_length(flat):
    def formulas(n):
        body = f"""Resistor a[{n}], b[{n}]; Ground g; equation for k in 1:{n} loop connect(a[k].n, b[k].p);
          connect(b[k].n, g.p); if k > 1 then connect(a[k - 1].n, a[k].p); end if; end for;"""
        return len(flat(body, CIRCUIT).section.equations)

    assert formulas(20) == formulas(500)


@pytest.mark.parametrize(("loaded", "current"), [("true", 12), ("false", 0)])
def test_connections_vanish_with_a_conditional_component(gives, loaded, current):
    model = gives(
        f"""extends Supplied; parameter Boolean loaded = {loaded}; Resistor r if loaded;
        equation connect(s.p, r.p); connect(r.n, g.p);""",
        {"s.n.i": current},
        CIRCUIT,
    )
    assert model.by_name["loaded"].structural


def test_break_removes_an_inherited_connection(gives):
    classes = f"{CIRCUIT} model Chain Clock2 c; Twice t; equation connect(c.y, t.u); end Chain;"
    gives("extends Chain(break connect(t.u, c.y)); equation t.u = 5;", {"t.y": 10}, classes)


def test_cardinality(gives):
    classes = (
        f"{CIRCUIT} block Default In u; equation if cardinality(u) == 0 then u = -1; end if; end Default;"
    )
    gives(
        "Clock2 c; Default d[2]; equation connect(c.y, d[2].u);", {"d[1].u": -1, "d[2].u": 2}, classes, time=1
    )


def test_expandable_connectors(gives):
    model = gives(
        """Sender s; Receiver r; Bus bus; Twice t;
        equation connect(s.bus, bus); connect(bus, r.bus); connect(bus.speed, t.u);""",
        {"r.t.y": 8, "t.y": 4, "r.bus.list": [2, 4], "bus.sub.value": 2},
        f"""{CIRCUIT} expandable connector Sub end Sub; expandable connector Bus Real unused; Sub sub;
        end Bus;
        model Sender Bus bus; Clock2 c; Twice t; equation connect(c.y, bus.speed); connect(c.y, t.u);
          connect(c.y, bus.list[1]); connect(t.y, bus.list[2]); connect(c.y, bus.sub.value); end Sender;
        model Receiver Bus bus; Twice t; equation connect(bus.list[2], t.u); end Receiver;""",
        time=1,
    )
    assert "bus.unused" not in model.by_name


@pytest.mark.parametrize(
    ("connection", "words"),
    [
        ("connect(r.p, t.u);", "do not go together"),
        ("connect(r.p, bank.p);", "same size"),
        ("connect(r.v, t.u);", "r.v is not a connector"),
        ("connect(r.p, odd);", "only one is a flow"),
        ("connect(r.p, r.m);", "no element m"),
        ("if time > 1 then connect(r.p, r.n); end if;", "cannot stand in"),
    ],
)
def test_fault(refuses, connection, words):
    body = f"connector Odd Real v, i; end Odd; Odd odd; Resistor r, bank[2]; Twice t; equation\n{connection}"
    assert refuses(body, words, CIRCUIT).position.line == 2


@pytest.mark.parametrize("overrides", [{}, {"r7.R": 108}])
def test_components_declared_one_by_one_share_their_equations(flat, overrides):
    n = 40
    declarations = "".join(f"Resistor r{k}(R = {k + 1});" for k in range(n))
    series = "".join(f"connect(r{k}.n, r{k + 1}.p);" for k in range(n - 1))
    ends = f"connect(s.p, r0.p); connect(r{n - 1}.n, g.p);"
    model = flat(f"extends Supplied; {declarations} equation {series} {ends}", CIRCUIT, overrides=overrides)
    total = n * (n + 1) / 2 + 100 * len(overrides)
    assert solution(model)["r12.v"] == pytest.approx(12 * 13 / total)
    assert max(equation.formula.rows for equation in model.section.equations) == n - len(overrides)


def test_components_declared_one_by_one_may_differ_in_structure(gives):
    declarations = "".join(f"Cell c{k}(n = {1 + k % 2});" for k in range(40))
    gives(
        declarations,
        {"c0.x": [1], "c9.x": [1, 2]},
        "model Cell parameter Integer n; Real x[n] = 1:n; end Cell;",
    )
