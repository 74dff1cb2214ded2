import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.synthesis.result import Design


@pytest.fixture
def design():
    """The paper's controller for its second example."""
    histories = (np.array([[1, np.inf], [5, 2.0], [50, 1.2607]]), np.zeros((0, 2)))
    K = ht.Controller(A=-0.712, B=-0.1639, C=-0.2858)
    facts = 1.260733, 1.260733, 1.260734, 1.746429, -0.11897, True, True
    return Design(K, "hinf", *facts, histories=histories, seed=7, settings={"starts": 3})
