import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import hifoo_tds as ht
from hifoo_tds.model.errors import collected_doubts, warn_of_doubt


def test_collecting_doubts_leaves_other_threads_and_the_filters_alone():
    filters = list(warnings.filters)
    with ThreadPoolExecutor(1) as pool, collected_doubts() as doubts:
        warn_of_doubt("mine", stacklevel=1)
        assert warnings.filters == filters
        with pytest.warns(ht.AccuracyWarning, match="theirs"):
            pool.submit(warn_of_doubt, "theirs", stacklevel=1).result()
    assert doubts == ["mine"]


def test_warnings_resume_after_a_failure():
    with pytest.raises(ZeroDivisionError), collected_doubts():
        _ = 1 / 0
    with pytest.warns(ht.AccuracyWarning) as caught:
        warn_of_doubt("heard", stacklevel=1)
    assert caught[0].filename == __file__
