import math
import random
import struct
from dataclasses import replace

import numpy as np
import pytest
from cobs import cobs as oracle
from hypothesis import given
from hypothesis import strategies as st

from tests.support.streams import FREQUENCIES_HZ, RSS, decode, encode, stream_spec
from vlp_protocol import Frame, cobs, make_decoder, make_encoder, packets
from vlp_protocol.packets import Hello

SPEC = stream_spec("binary")
PLAN = packets.plan_tag(FREQUENCIES_HZ)


def frame_body(seq, plan=PLAN):
    return packets.pack_frame(Frame(RSS, (False,) * 4, seq, seq % 1000 * 100_000), plan)


def frames_only(seqs, plan=PLAN):
    return b"".join(packets.wrap(frame_body(seq, plan)) for seq in seqs)


def seqs_of(frames):
    return [frame.seq for frame in frames]


runs = st.lists(st.sampled_from([0, 1, 2, 253, 254, 255, 508]), max_size=4)


@given(st.binary(max_size=600) | runs.map(lambda sizes: b"\0".join(b"x" * n for n in sizes)))
def test_cobs_agrees_with_an_independent_implementation(data):
    assert 0 not in cobs.stuff(data)
    assert oracle.decode(cobs.stuff(data)) == data
    assert cobs.unstuff(oracle.encode(data)) == data
    assert cobs.unstuff(cobs.stuff(data)) == data


def test_any_flipped_bit_costs_at_most_its_own_frame_and_is_counted():
    before, packet, after = frames_only([0]), frames_only([1]), frames_only([2])
    for bit in range(8 * len(packet)):
        damaged = bytearray(packet)
        damaged[bit // 8] ^= 1 << bit % 8
        frames, decoder, _ = decode(SPEC, before + damaged + after)
        assert seqs_of(frames) == [0, 2]
        assert decoder.counts["damaged"] >= 1
        assert decoder.counts["lost"] == 1


def test_a_frame_cut_short_anywhere_costs_only_itself():
    packet = frames_only([1])
    for length in range(len(packet) - 1):
        frames, _, _ = decode(SPEC, frames_only([0]) + packet[:length] + frames_only([2]))
        assert seqs_of(frames) == [0, 2]


def test_noise_between_frames_costs_none():
    noise = random.Random(0)
    data = b"".join(noise.randbytes(noise.randrange(900)) + frames_only([n]) for n in range(100))
    assert seqs_of(decode(SPEC, data)[0]) == list(range(100))


@given(st.binary(max_size=80), st.integers(0, 3))
def test_a_packet_with_a_good_crc_and_any_contents_does_no_harm(contents, kind):
    data = packets.wrap(bytes([1, kind]) + contents) + frames_only([7])
    assert seqs_of(decode(SPEC, data)[0]) == [7]


def test_frames_need_no_hello_when_their_plan_is_the_sites():
    assert seqs_of(decode(SPEC, frames_only(range(50, 55)))[0]) == [50, 51, 52, 53, 54]


def test_frequencies_that_either_side_leaves_out_are_not_judged():
    unstated = packets.plan_tag([None] * 4)
    assert len(decode(SPEC, frames_only(range(5), unstated))[0]) == 5
    assert len(decode(stream_spec("binary", [None] * 4), frames_only(range(5)))[0]) == 5
    partly = stream_spec("binary", (215.0, None, None, 540.0))
    assert len(decode(partly, encode(SPEC, [RSS] * 5))[0]) == 5


def test_frequencies_that_differ_by_rounding_are_accepted_from_the_first_hello():
    board = stream_spec("binary", (215.01, 330.0, 425.0, 539.97))
    data = encode(board, [RSS] * 30)
    frames, decoder, problems = decode(SPEC, data[10:])
    assert seqs_of(frames) == list(range(10, 30))
    assert decoder.counts["refused"] == 10
    assert not problems


@pytest.mark.parametrize("cut", [0, 10], ids=["from the reset", "before any hello"])
def test_other_frequencies_are_named_once_and_give_no_frame(cut):
    data = encode(stream_spec("binary", (330.0, 215.0, 425.0, 540.0)), [RSS] * 500)
    frames, _, problems = decode(SPEC, data[cut:])
    assert not frames
    assert len(problems) == 1
    assert "L1 is 330 Hz on the board and 215 Hz in the site file" in problems[0]


def test_a_board_flashed_wrongly_gives_no_frame_even_if_its_hello_is_lost():
    other = packets.plan_tag((1.0, 2.0, 3.0, 4.0))
    frames, decoder, _ = decode(SPEC, encode(SPEC, [RSS] * 3) + frames_only(range(400), other))
    assert seqs_of(frames) == [0, 1, 2]
    assert "no hello" in decoder.problem
    assert len(decoder.feed(encode(SPEC, [RSS] * 3))) == 3
    assert decoder.problem is None


def test_a_hello_that_differs_outweighs_frames_that_claim_the_sites_plan():
    hello = packets.wrap(packets.pack_hello(Hello("top", (1.0, 2.0, 3.0, 4.0))))
    frames, _, problems = decode(SPEC, hello + frames_only(range(20)))
    assert not frames
    assert len(problems) == 1


def test_later_kinds_and_later_fields_are_passed_over():
    hello = packets.pack_hello(Hello("top", FREQUENCIES_HZ, 8000.0, 0.5)) + b"more"
    bodies = [hello, b"\x01\x09temperature", frame_body(0) + bytes(range(200))]
    frames, decoder, _ = decode(SPEC, b"".join(map(packets.wrap, bodies)))
    assert frames[0].rss == pytest.approx(RSS)
    assert decoder.hello == Hello("top", FREQUENCIES_HZ, 8000.0, 0.5)
    assert not any(decoder.counts.values())


def test_a_later_version_is_refused_with_the_remedy():
    frames, _, problems = decode(SPEC, packets.wrap(b"\x02" + frame_body(0)[1:]) * 50)
    assert not frames
    assert len(problems) == 1
    assert "Upgrade vlpd" in problems[0]


def test_gaps_and_resets_are_counted_and_a_wrap_is_neither():
    _, decoder, _ = decode(SPEC, frames_only([2**32 - 2, 2**32 - 1, 0, 1, 5, 0, 1]))
    assert decoder.counts == {"damaged": 0, "lost": 3, "refused": 0, "resets": 1}


def test_a_frame_sent_twice_is_given_once():
    frames, decoder, _ = decode(SPEC, frames_only([0, 1, 1, 2]))
    assert seqs_of(frames) == [0, 1, 2]
    assert decoder.counts["resets"] == 0


def test_the_board_time_wraps_at_32_bits():
    (frame,) = make_decoder(SPEC).feed(make_encoder(SPEC).encode(RSS, 2**32 / 1e6 + 0.25))
    assert frame.board_time_us == 250_000


def test_a_reading_that_is_not_finite_is_missing():
    body = frame_body(0).replace(struct.pack("<f", RSS[0]), struct.pack("<f", math.inf))
    data = packets.wrap(body) + make_encoder(SPEC).encode([1e300, 1, 2, 3], 1.0)
    assert np.isnan([frame.rss[0] for frame in decode(SPEC, data)[0]]).tolist() == [True, True]


def test_a_name_cannot_carry_control_characters_or_any_length():
    _, decoder, _ = decode(SPEC, encode(replace(SPEC, board_id="a\x1b[2J\n" + "b" * 99), []))
    assert decoder.hello.name == "a?[2J?" + "b" * 26
