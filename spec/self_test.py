"""The frames that a board makes for its self-test. Each function takes numbers or signals."""

from typing import Any

FIRST_STATE = 0x2545F491
# Two bits of the state choose a mask, and the next 16, under it, are the frame's flow. So a few
# flows are heavy, and thousands of light ones spread over the tables.
FLOW_MASKS = (0x0000, 0x8421, 0x5A5A, 0xFFFF)
_WORD = 2**32 - 1


def next_state(state: Any) -> Any:
    """Marsaglia's xorshift."""
    state ^= state << 13 & _WORD
    state ^= state >> 17
    return state ^ state << 5 & _WORD


def frame_fields(flow: Any, number: Any) -> dict[str, list[Any]]:
    """The 60 bytes of an RTP frame, in order. Those that the cores use go by a packet's names."""
    high, low = flow >> 8 & 0xFF, flow & 0xFF
    count = [number >> 8 & 0xFF, number & 0xFF]
    return {
        "ethernet": [*bytes.fromhex("020000000002 020000000001 0800 4500")],
        "length": [5, low],
        "ip_id": count,
        "flags": [0, 0, 64],
        "proto": [17],
        "checksum": [0, 0],
        "src": [low ^ 0x0A, high, low ^ high, low],
        "dst": [high ^ 0xC6, low, high, low ^ high],
        "sport": [low | 0xC0, high],
        "dport": [high | 0x40, low],
        "udp": [4, 0, 0, 0, 0x80, 0],
        "rtp_sequence": count,
        "timestamp": [0] * 4,
        "ssrc": [high, low, 0x5E, low],
        "padding": [0] * 6,
    }
