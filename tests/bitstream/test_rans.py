import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnzoo import StreamError
from nnzoo.bitstream import rans

STARTS = rans.cumulative(np.array([[10**9] + [0] * 31, [1] * 32, 2 ** np.arange(32)[::-1]]))


def decode(data, tables):
    decoder, values = rans.Decoder(data), []
    for table in tables:
        value, *decoder.cursor[:] = rans.pop(*decoder.cursor, decoder.words, STARTS, table)
        values.append(value)
    decoder.check(is_done=True)
    return values


def test_tokens_by_hand():
    magnitudes = [0, 7, 8, 11, 12, 15, 16, 24, rans.LARGEST]
    assert [rans.token_of(each) for each in magnitudes] == [0, 7, 8, 8, 9, 9, 10, 11, 31]
    assert rans.token_bits(STARTS)[1, [0, 7, 8, 31]].tolist() == [5, 6, 8, 19]


@given(st.lists(st.tuples(st.integers(-rans.LARGEST, rans.LARGEST), st.integers(0, 2)), min_size=1))
def test_values_come_back_at_their_ideal_length(symbols):
    values, tables = np.array(symbols, np.int32).T.copy()
    data = rans.encode(values, tables.astype(np.uint8), STARTS)
    assert decode(data, tables.astype(np.uint8)) == values.tolist()
    ideal = sum(rans.token_bits(STARTS)[table, rans.token_of(abs(value))] for value, table in symbols)
    assert ideal <= 8 * len(data) <= ideal + 65


def test_the_wrong_table_is_noticed():
    tables = np.ones(50, np.uint8)
    with pytest.raises(StreamError):
        decode(rans.encode(np.arange(50, dtype=np.int32), tables, STARTS), tables + 1)
