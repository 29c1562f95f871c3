import numpy as np
import pytest

from bridge.diagnostics import ModelError
from bridge.flatten import flatten_source
from tests.support.flat_solver import solution


@pytest.fixture
def flat(tmp_path):
    """Flatten `model M <body> end M;`, with other classes before it on the same line."""

    def flatten(body, classes="", **options):
        path = tmp_path / "M.mox"
        path.write_text(f"{classes.replace(chr(10), ' ')} model M {body} end M;", encoding="utf-8")
        return flatten_source(path, **options)

    return flatten


@pytest.fixture
def gives(flat):
    """Assert that a model's equations have the expected solution."""

    def check(body, expected, classes="", **options):
        model = flat(body, classes)
        found = solution(model, **options)
        for name, value in expected.items():
            assert np.shape(found[name]) == np.shape(value), name
            np.testing.assert_allclose(found[name], value, atol=1e-9, err_msg=name)
        return model

    return check


@pytest.fixture
def refuses(flat):
    """Assert that a model is refused with a place, a remedy and the given words."""

    def check(body, words, classes=""):
        with pytest.raises(ModelError) as caught:
            flat(body, classes)
        error = caught.value
        assert words in str(error).replace(error.position.text[:200].rstrip(), "")
        assert error.position.line and error.position.column and error.position.text and error.notes
        return error

    return check
