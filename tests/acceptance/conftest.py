import pytest

from tests.support.models import loaded


@pytest.fixture(params=["cs", "me"])
def run(request):
    """Simulates the body of a model, once by our Co-Simulation and once by CVODE."""

    def simulate(body, stop, **options):
        model = loaded(body)
        return model.simulate(stop=stop, tolerance=1e-9, interface=request.param, **options)

    return simulate
