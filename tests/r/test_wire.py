import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from rcstat.r import wire
from rcstat.r.service import PROTOCOL, answer


@given(st.lists(st.text(), max_size=4), st.lists(st.floats(), max_size=4), st.binary())
def test_values_come_back_as_they_went(texts, numbers, raw):
    sent = {"texts": texts, "numbers": np.array(numbers), "more": [None, raw, np.eye(2, 3)]}
    back = wire.decode(wire.encode(sent))
    assert back["texts"] == texts
    assert back["more"][:2] == [None, raw]
    assert np.array_equal(back["numbers"], numbers, equal_nan=True)
    assert np.array_equal(back["more"][2], np.eye(2, 3))


def test_missing_values_keep_their_type():
    flags = pd.Series([True, None], dtype="boolean")
    assert wire.decode(wire.encode(flags)).tolist() == [True, pd.NA]
    assert wire.decode(wire.encode(pd.Series(["NA", None]))) == ["NA", None]


def test_a_broken_request_is_answered_and_not_raised():
    for request in (b"junk", wire.encode({"protocol": PROTOCOL + 1})):
        assert wire.decode(answer(request))["error"]["message"][0]
