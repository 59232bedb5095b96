"""Each method runs only what it needs."""

import pickle

import pytest

from skpisa._inference import _pooling

from ..helpers import model, simulate


@pytest.mark.parametrize("method", ["naive", "split"])
@pytest.mark.parametrize("question", ["confidence_interval", "gain"])
def test_the_refits_are_ranked_only_when_the_optimism_is_read(method, question):
    fitted = model("linear").fit(*simulate("strong"))
    chains = fitted._analysis_.evidence.refits
    found = getattr(fitted, question)(method=method)
    assert found.low < found.estimate < found.high
    assert chains not in _pooling._RANKED

    stored, corrected = pickle.loads(pickle.dumps(found)), getattr(fitted, question)()
    assert chains in _pooling._RANKED
    for one in (found, stored):
        assert type(one.optimism) is float
        assert one.optimism == pytest.approx(corrected.optimism, rel=0.05)
        assert one.instability == corrected.instability
