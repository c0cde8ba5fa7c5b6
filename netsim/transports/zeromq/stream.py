"""Records between two processes, in order and exactly once, over a connection that may break. No I/O.

Records are written end to end and cut into numbered packets. A packet is kept until the peer acknowledges
it, and all kept packets are sent again on a new connection. At most WINDOW are under way, which keeps
ZeroMQ's queues below their high-water mark; and packets are small, so heartbeats never wait behind one.
"""

import secrets
import struct
from collections import deque

from netsim.errors import DecodeError, PeerError
from netsim.wire import MAX_FRAME_BYTES

WIRE_VERSION = 1
WINDOW = 128
PACKET_BYTES = 2**18

_MARK = b"NS"
_PREAMBLE = struct.Struct("<2sH")  # the same in every version
_PACKET = struct.Struct("<2sHQQQQ")  # mark, version, sender's nonce, receiver's nonce, number, acknowledged
_RECORD = struct.Struct("<BIIdI")  # lane, sender, receiver, simulated arrival, length
MAX_PACKET_BYTES = _PACKET.size + PACKET_BYTES

Record = tuple[int, int, int, float, bytes]


class Stream:
    def __init__(self) -> None:
        self._nonce = secrets.randbits(63) + 1  # tells this process from an earlier one with the same key
        self._peer_nonce = 0
        self.unsent = bytearray()
        self.unacknowledged: deque[bytes] = deque()
        self._sent = self._received = self._acknowledged = 0
        self._partial = bytearray()

    @property
    def owed(self) -> int:
        """The packets received since the last acknowledgement went out."""
        return self._received - self._acknowledged

    def write(self, lane: int, sender: int, receiver: int, arrival: float, body: bytes) -> None:
        self.unsent += _RECORD.pack(lane, sender, receiver, arrival, len(body))
        self.unsent += body

    def packets(self) -> list[bytes]:
        """As much of what was written as the window allows."""
        packets = []
        while self.unsent and len(self.unacknowledged) < WINDOW:
            body = bytes(self.unsent[:PACKET_BYTES])
            del self.unsent[:PACKET_BYTES]
            self.unacknowledged.append(body)
            self._sent += 1
            packets.append(self._header(self._sent) + body)
        return packets

    def acknowledgement(self) -> bytes:
        return self._header(0)

    def replay(self) -> list[bytes]:
        """What to send on a new connection."""
        first = self._sent - len(self.unacknowledged) + 1
        kept = [self._header(number) + body for number, body in enumerate(self.unacknowledged, first)]
        return kept or [self.acknowledgement()]

    def read(self, packet: bytes) -> list[Record]:
        """The records that a packet completes.

        DecodeError refuses the packet and leaves the stream as it was. PeerError means that it cannot go on.
        """
        if len(packet) < _PACKET.size or not packet.startswith(_MARK):
            _check_version(packet)
            raise DecodeError("it is not a netsim packet")
        _, version, nonce, our_nonce, number, acknowledged = _PACKET.unpack_from(packet)
        if version != WIRE_VERSION:
            _check_version(packet)
        if len(packet) > MAX_PACKET_BYTES:
            raise DecodeError(f"it is longer than {MAX_PACKET_BYTES:,} bytes")
        if our_nonce != self._nonce and our_nonce:
            return []  # meant for the process that had this address before
        if number > self._received + WINDOW or acknowledged > self._sent:
            raise DecodeError(f"its numbers ({number}, {acknowledged}) are outside the window")
        if nonce != self._peer_nonce:
            if self._peer_nonce:
                raise PeerError("was restarted while others still ran: start all workers again")
            self._peer_nonce = nonce
        while len(self.unacknowledged) > self._sent - acknowledged:
            self.unacknowledged.popleft()
        if number != self._received + 1:
            return []  # a bare acknowledgement, a repeat, or beyond a gap that the replay will fill
        self._received = number
        return self._records(packet)

    def _records(self, packet: bytes) -> list[Record]:
        data: bytes | bytearray = packet
        start = _PACKET.size
        if self._partial:
            self._partial += packet[start:]
            data, start = self._partial, 0
        records = []
        while len(data) - start >= _RECORD.size:
            lane, sender, receiver, arrival, length = _RECORD.unpack_from(data, start)
            if length > MAX_FRAME_BYTES:
                raise PeerError(f"sent a frame of {length:,} bytes; the limit is {MAX_FRAME_BYTES:,}")
            end = start + _RECORD.size + length
            if end > len(data):
                break
            records.append((lane, sender, receiver, arrival, bytes(data[end - length : end])))
            start = end
        if data is self._partial:
            del self._partial[:start]
        elif start < len(data):
            self._partial += data[start:]
        return records

    def _header(self, number: int) -> bytes:
        self._acknowledged = self._received
        return _PACKET.pack(_MARK, WIRE_VERSION, self._nonce, self._peer_nonce, number, self._received)


def _check_version(packet: bytes) -> None:
    if len(packet) >= _PREAMBLE.size:
        mark, version = _PREAMBLE.unpack_from(packet)
        if mark == _MARK and version != WIRE_VERSION:
            raise PeerError(f"speaks wire version {version}, not {WIRE_VERSION}: install the same netsim on all")
