import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tagwatch.sources.modbus.decode import Decoder, decode_counter, decode_one
from tagwatch.sources.modbus.plan import Limits, Request, plan
from tagwatch.sources.modbus.points import ORDERS, Point
from tagwatch.sources.tags import Scaling

CODES = {
    **{"int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float32": "f", "float64": "d"},
}


def on_the_wire(big_endian, order):
    words = [big_endian[i : i + 2] for i in range(0, len(big_endian), 2)]
    return {
        "ABCD": big_endian,
        "DCBA": big_endian[::-1],
        "CDAB": b"".join(words[::-1]),
        "BADC": b"".join(word[::-1] for word in words),
    }[order]


def point(kind, order="ABCD", address=0, table="holding", bit=None):
    return Point("", Scaling(), table, address, kind, order, bit)


stored_values = st.tuples(
    st.sampled_from(list(CODES)),
    st.sampled_from(ORDERS),
    st.binary(min_size=8, max_size=8),
    st.integers(0, 3),
)


@pytest.mark.filterwarnings("error")
@given(st.lists(stored_values, min_size=1), st.integers(4, 125), st.integers(0, 3))
def test_any_bytes_in_any_layout_decode_as_struct_reads_them(values, cap, gap):
    memory, points, expected = b"", [], []
    for kind, order, data, padding in values:
        memory += b"\xee\xee" * padding
        points.append(point(kind, order, len(memory) // 2))
        data = data[: struct.calcsize(f">{CODES[kind]}")]
        memory += on_the_wire(data, order)
        expected.append(float(*struct.unpack(f">{CODES[kind]}", data)))
    requests = plan(points, Limits(max_registers=cap, max_gap=gap))
    replies = b"".join(memory[2 * r.address :][: r.size] for r in requests)
    np.testing.assert_array_equal(Decoder(points, requests)(replies), expected)


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.integers(0, 99))
def test_coils_are_packed_from_the_lowest_bit(bits, start):
    points = [point("bool", address=start + i, table="coil") for i in range(len(bits))]
    reply = np.packbits(bits, bitorder="little").tobytes()
    assert Decoder(points, plan(points, Limits()))(reply).tolist() == bits


@given(st.integers(0, 0xFFFF))
def test_the_bits_of_a_register_and_its_truth(word):
    points = [*(point("bool", bit=bit) for bit in range(16)), point("bool")]
    values = Decoder(points, plan(points, Limits()))(word.to_bytes(2))
    assert values.tolist() == [*(word >> bit & 1 for bit in range(16)), word != 0]


@pytest.mark.parametrize(
    ("order", "stored"),
    [("ABCD", "4365028f"), ("CDAB", "028f4365"), ("BADC", "65438f02"), ("DCBA", "8f026543")],
)
def test_a_known_value_in_each_order(order, stored):
    value = decode_one(point("float32", order), Request("holding", 0, 2), bytes.fromhex(stored))
    assert value == pytest.approx(229.01)


def test_a_counter_is_exact_beyond_a_floats_digits():
    count = 2**63 + 1
    assert decode_counter(point("uint64"), Request("holding", 0, 4), count.to_bytes(8)) == count


def test_a_point_that_no_request_reads_is_missing():
    values = Decoder(
        [point("uint16"), point("uint16", address=1)], [Request("holding", 1, 1, (1,))]
    )
    first, second = values(b"\0\7")
    assert math.isnan(first)
    assert second == 7
