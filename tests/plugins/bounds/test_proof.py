import json
import subprocess
import sys

import numpy as np
import pytest

from bridge import load
from bridge.diagnostics import ModelError, UsageError
from bridge.plugins.bounds.analysis import bound
from tests.support.models import EXAMPLES
from tests.support.steady_states import TOLERANCES

WAYS = {
    "default": {"resolution": 0.1},
    "sdp": {"resolution": 0.6, "without": ["intervals", "lp"]},
    "tightening": {"method": "tightening", "max_boxes": 3, "without": "intervals"},
}

pytestmark = pytest.mark.filterwarnings("ignore:.*touch the edge")


@pytest.fixture(scope="module")
def reactor():
    return load(EXAMPLES / "cstr.mox")


@pytest.fixture(scope="module")
def proofs(reactor, tmp_path_factory):
    saved = {}
    for way, options in WAYS.items():
        path = tmp_path_factory.mktemp(way) / "proof.json"
        claims = ["T < 480", "T < 470"]
        saved[way] = path, bound(reactor, TOLERANCES, prove=claims, save_proof=path, workers=1, **options)
    return saved


@pytest.mark.parametrize("way", WAYS)
def test_a_proof_gives_the_same_boxes_and_verdicts_again(reactor, proofs, way):
    path, result = proofs[way]
    (again,) = bound(reactor, check_proof=path).cases
    assert np.array_equal(again.boxes, result.cases[0].boxes)
    assert [claim.verdict for claim in again.claims] == ["proven", "refuted"]


def test_checking_needs_no_solver(proofs):
    script = "import sys; sys.modules['clarabel'] = None; from bridge.cli import main; sys.exit(main())"
    arguments = ["bound", EXAMPLES / "cstr.mox", "--check-proof", proofs["sdp"][0]]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=100
    )
    assert "T < 480: proven" in done.stdout and "Every step of the saved proof holds" in done.stdout, (
        done.stderr
    )


def first(case, kind):
    return next(step for step in case["steps"] if step[0] == kind)


def flip_the_weights(case):
    for product in first(case, "exclude")[3][0][0]:
        product[0] *= -1


def make_a_weight_inexact(case):
    first(case, "exclude")[3][0][0][0][0] += 0.5


def borrow_a_certificate(case):
    cut = [step for step in case["steps"] if step[0] == "cut"][-1]
    excluded = {step[1] for step in case["steps"] if step[0] == "exclude"}
    case["steps"].append(["exclude", min(set(cut[1]) - excluded), *first(case, "exclude")[2:]])


def drop_the_cases(case):
    first(case, "exclude")[3].clear()


def overstate_a_limit(case):
    first(case, "narrow")[3][0][2] += 1e-9


def stretch_a_sign(case):
    first(case, "narrow")[3][0][1] *= 2


def overstate_the_hull(case):
    case["hull"][1][1] -= 0.01


def call_the_refuted_proven(case):
    case["proven"].append([case["refuted"].pop()[0], []])


def call_the_proven_refuted(case):
    case["refuted"][0][0] = case["proven"].pop()[0]


@pytest.mark.parametrize(
    ("way", "tamper"),
    [
        *(
            ("sdp", how)
            for how in (flip_the_weights, make_a_weight_inexact, borrow_a_certificate, drop_the_cases)
        ),
        *(("tightening", how) for how in (overstate_a_limit, stretch_a_sign)),
        *(("default", how) for how in (overstate_the_hull, call_the_refuted_proven, call_the_proven_refuted)),
    ],
)
def test_a_tampered_proof_is_rejected(reactor, proofs, tmp_path, way, tamper):
    document = json.loads(proofs[way][0].read_text())
    tamper(document["cases"][0])
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises(ModelError, match="the proof is rejected"):
        bound(reactor, check_proof=tmp_path / "proof.json")


def test_a_proof_does_not_carry_over(reactor, proofs, tmp_path):
    path = proofs["default"][0]
    with pytest.raises(ModelError, match="other equations"):
        bound(load(EXAMPLES / "cstr.mox", set={"rho": 900}), check_proof=path)
    (tmp_path / "wider.json").write_text(path.read_text().replace("Tf=295:301", "Tf=295:310"))
    with pytest.raises(ModelError, match="the proof is rejected"):
        bound(reactor, check_proof=tmp_path / "wider.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1", "not a proof"),
        ("[]", "not a proof"),
        ('{"format": "mobridge-proof", "version": 9}', "version 9"),
    ],
)
def test_other_files_are_refused(reactor, tmp_path, text, message):
    (tmp_path / "proof.json").write_text(text)
    with pytest.raises(UsageError, match=message):
        bound(reactor, check_proof=tmp_path / "proof.json")
