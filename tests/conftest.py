import pytest
from hypothesis import settings

from wdrl_gym import load_problem

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture
def p():
    return load_problem("two-state")
