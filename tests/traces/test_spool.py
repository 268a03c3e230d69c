import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.traces.spool import PAGE, Spool


@given(st.sampled_from([0, 1, PAGE - 1, PAGE, 2 * PAGE + 7]), st.data())
def test_it_reads_as_a_list_does(size, data):
    spool, plain = Spool(), list(range(size))
    for item in plain:
        spool.append(item)
        assert spool[item // 2] == item // 2  # reading between appends must not disturb them
    part = data.draw(st.slices(size))
    assert spool[part] == plain[part]
    assert list(zip(spool, reversed(spool), strict=True)) == [(n, size - 1 - n) for n in plain]
    with pytest.raises(IndexError):
        spool[size]
