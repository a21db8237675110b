import numpy as np
import pytest
import quarkprop as qp


@pytest.fixture(scope="session")
def gauge():
    return qp.GaugeField.generate((4, 2, 6, 8), 5.9, sweeps=10)


@pytest.fixture
def rng():
    return np.random.default_rng(1)
