import contextlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.errors import DecodeError, PeerError
from netsim.transports.zeromq import stream
from netsim.transports.zeromq.stream import WINDOW, Stream


def packet(body=b"", version=1, nonce=5, number=1, acknowledged=0):
    return struct.pack("<2sHQQQQ", b"NS", version, nonce, 0, number, acknowledged) + body


@given(st.lists(st.binary(max_size=90) | st.sampled_from(["deliver", "acknowledge", "break"]), max_size=80), st.data())
def test_a_connection_that_breaks_loses_and_repeats_nothing(events, data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "PACKET_BYTES", 40)
        patch.setattr(stream, "WINDOW", 4)
        sender, receiver, wire, sent, received = Stream(), Stream(), [], [], []
        for event in events:
            if event == "deliver" and wire:
                received += receiver.read(wire.pop(0))
            elif event == "acknowledge":
                sender.read(receiver.acknowledgement())
            elif event == "break":  # part of the queue is lost, and the rest may still come before the replay
                wire = wire[data.draw(st.integers(0, len(wire))) :] + sender.replay()
            elif isinstance(event, bytes):
                sent.append((0, 1, 2, 0.5, event))
                sender.write(*sent[-1])
            wire += sender.packets()
            assert len(sender.unacknowledged) <= 4
        while wire:
            received += receiver.read(wire.pop(0))
            sender.read(receiver.acknowledgement())
            wire += sender.packets()
        assert received == sent


@given(st.lists(st.binary(max_size=80) | st.builds(packet, st.binary(max_size=60), number=st.integers(0, 200))))
def test_any_packets_are_read_or_refused(packets):
    reader = Stream()
    for one in packets:
        with contextlib.suppress(DecodeError, PeerError):
            assert sum(len(record[4]) for record in reader.read(one)) <= sum(map(len, packets))


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"GET / HTTP/1.1" * 5, "not a netsim packet"),
        (packet(number=WINDOW + 1), "outside the window"),
        (packet(acknowledged=1), "outside the window"),
        (packet(bytes(stream.PACKET_BYTES + 1)), "longer than"),
    ],
    ids=["foreign", "ahead", "false-acknowledgement", "long"],
)
def test_a_refused_packet_leaves_the_stream_usable(bad, reason):
    sender, receiver = Stream(), Stream()
    with pytest.raises(DecodeError, match=reason):
        receiver.read(bad)
    sender.write(0, 1, 2, 0.0, b"frame")
    assert receiver.read(sender.packets()[0]) == [(0, 1, 2, 0.0, b"frame")]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (packet(version=2), "wire version 2, not 1"),
        (b"NS\x07\x00", "wire version 7"),
        (packet(struct.pack("<BIIdI", 0, 0, 0, 0.0, 2**31)), "the limit is"),
        (packet(nonce=6), "restarted"),
    ],
    ids=["version", "short-version", "oversized", "restart"],
)
def test_what_cannot_be_repaired_ends_the_stream(bad, reason):
    reader = Stream()
    reader.read(packet(number=0))
    with pytest.raises(PeerError, match=reason):
        reader.read(bad)


def test_packets_for_an_earlier_process_at_this_address_are_ignored():
    survivor, earlier = Stream(), Stream()
    survivor.read(earlier.acknowledgement())
    survivor.write(0, 1, 2, 0.0, b"stale")
    assert Stream().read(survivor.packets()[0]) == []
