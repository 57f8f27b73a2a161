import pytest
from hypothesis import HealthCheck, settings

from fitcal.formulas.library import FUNCTIONS
from fitcal.models import MODELS
from fitcal.models.registered import REGISTERED

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def forget_registered_models():
    yield
    for name in list(REGISTERED):
        del REGISTERED[name], MODELS[name], FUNCTIONS[name]
