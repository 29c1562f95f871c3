import pytest

from tests.support.sources import load_body


@pytest.fixture(params=["cs", "me"])
def run(request, tmp_path):
    """Simulates the body of a model, once by our Co-Simulation and once by CVODE."""

    def simulate(body, stop, **options):
        model = load_body(tmp_path, body)
        return model.simulate(stop=stop, tolerance=1e-9, interface=request.param, **options)

    return simulate
