"""The pump's two framings, as in New Era's NE-1000 manual under "RS-232 Communications"."""

import re
from binascii import crc_hqx
from dataclasses import dataclass

STX, ETX = 0x02, 0x03
PACKET_TIMEOUT_S = 0.5
"""A pause this long inside a packet discards it."""

# A basic reply starts with a digit, 48 or more, where a safe one has its length.
_MAX_LENGTH = 47
_BASIC = re.compile(rb"\x02(\d\d[ -~]{1,40})\x03")
_BASIC_SO_FAR = re.compile(rb"\x02\d[ -~]{0,41}")


def safe_packet(text: str) -> bytes:
    body = text.encode("ascii")
    return bytes([STX, len(body) + 4, *body, *crc_hqx(body, 0).to_bytes(2), ETX])


def basic_reply(text: str) -> bytes:
    return bytes([STX, *text.encode("ascii"), ETX])


def safe_text(packet: bytes) -> str | None:
    """The text of one whole safe packet, or None if it is damaged."""
    text = packet[2:-3]
    whole = text.isascii() and len(text) < 252 and packet == safe_packet(text.decode("ascii"))
    return text.decode("ascii") if whole else None


@dataclass(frozen=True)
class Packet:
    text: str
    checked: bool
    """Whether it came with a checksum."""


class ReplyParser:
    """Finds replies in bytes that are split anywhere, and skips what is damaged.

    A checksum may hold the bytes that start and end a packet, so safe packets go by their length.
    """

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[Packet]:
        held, packets = self._held + data, []
        unfinished = None
        start = held.find(STX)
        while start >= 0:
            packet, size = _packet_at(held[start : start + _MAX_LENGTH + 1])
            if packet:
                packets.append(packet)
                unfinished = None
            elif not size and unfinished is None:
                # A damaged length must not hide a good packet behind it, so the search goes on.
                unfinished = start
            start = held.find(STX, start + max(size, 1))
        self._held = b"" if unfinished is None else held[unfinished:]
        return packets


def _packet_at(data: bytes) -> tuple[Packet | None, int]:
    """A packet and its size. Without one, the size is 0 if more bytes could still make one."""
    if len(data) < 2:
        return None, 0
    if data[1] > _MAX_LENGTH:
        if basic := _BASIC.match(data):
            return Packet(basic[1].decode("ascii"), checked=False), basic.end()
        return None, 0 if _BASIC_SO_FAR.fullmatch(data) else 1
    size = data[1] + 1
    if len(data) < size:
        return None, 0
    text = safe_text(data[:size])
    return (None, 1) if text is None else (Packet(text, checked=True), size)
