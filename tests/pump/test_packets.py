import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemobench.core.errors import InputError
from hemobench.instruments.pump.ne1000.packets import ReplyParser, basic_reply, safe_packet
from hemobench.instruments.pump.ne1000.program import (
    Program,
    make_program,
    number_text,
    rate_range_ml_min,
)

VECTORS = {
    "SAF0": "02 08 53 41 46 30 55 43 03",
    "0RUN": "02 08 30 52 55 4e 44 07 03",
    "00A?T": "02 09 30 30 41 3f 54 05 40 03",
    # Its checksum ends in the byte that ends a packet.
    "00S10.54": "02 0c 30 30 53 31 30 2e 35 34 3a 03 03",
}
replies = st.text("0123456789.?IWSPAULM", max_size=20).map("00S{}".format)


def texts(*chunks):
    parser = ReplyParser()
    return [packet.text for chunk in chunks for packet in parser.feed(chunk) if packet.checked]


@pytest.mark.parametrize("text", VECTORS)
def test_known_packets_are_written_and_read(text):
    packet = bytes.fromhex(VECTORS[text])
    assert safe_packet(text) == packet
    assert texts(*(bytes([byte]) for byte in packet)) == [text]


def test_a_basic_reply_is_marked_as_unchecked():
    (packet,) = ReplyParser().feed(basic_reply("00S14.43"))
    assert (packet.text, packet.checked) == ("00S14.43", False)


@given(st.lists(st.tuples(st.binary(max_size=12), replies), max_size=6), st.integers(1, 30))
def test_every_packet_is_found_among_noise_however_it_is_split(parts, size):
    stream = b"".join(b"\x02" + noise + safe_packet(text) for noise, text in parts)
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert [text for text in texts(*chunks) if text] == [text for _, text in parts]


@given(replies)
def test_no_flipped_bit_or_cut_passes_and_the_next_packet_is_still_read(text):
    packet, following = safe_packet(text), safe_packet("00I")
    for place in range(len(packet)):
        assert texts(packet[:place], following) == ["00I"]
        for bit in range(8):
            damaged = bytearray(packet)
            damaged[place] ^= 1 << bit
            assert texts(bytes(damaged), following) == ["00I"]


@given(st.floats(0, 9999))
def test_numbers_fit_the_pump_and_are_never_rounded_up(value):
    whole, _, decimals = number_text(value).partition(".")
    assert len(whole + decimals) == 4
    assert len(decimals) <= 3
    assert value - max(value / 1000, 0.001) <= float(number_text(value)) <= value * (1 + 1e-11)


def test_a_round_number_is_not_lost_to_binary_fractions():
    assert [number_text(value) for value in (0.3 * 3, 14.43, 1807.9999999999998)] == [
        "0.900",
        "14.43",
        "1808.",
    ]


def test_the_range_of_rates_is_that_of_the_manual():
    slowest, fastest = rate_range_ml_min(14.43)
    assert slowest * 60_000 == pytest.approx(6.9, abs=0.05)
    assert fastest == pytest.approx(8.34, abs=0.005)


@pytest.mark.parametrize(
    ("rate_ml_min", "volume_ml", "words"),
    [
        (1, 4e-7, "no limit"),
        (1, 0, "no limit"),
        (1, 1.5e-6, "four digits"),
        (8.4, 1, "wider syringe"),
        (1e-4, 1, "narrower syringe"),
        (1, float("nan"), "cannot give"),
        (float("nan"), 1, "cannot give"),
    ],
)
def test_what_the_pump_cannot_do_is_refused(rate_ml_min, volume_ml, words):
    with pytest.raises(InputError, match=words):
        make_program(14.43, rate_ml_min, volume_ml)


def test_a_program_without_a_target_cannot_be_made():
    with pytest.raises(InputError, match="no limit"):
        Program("1.000", "MM", "0.000", "ML")
