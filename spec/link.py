"""The serial link between a board and its host.

A message is its bytes and their CRC-16, high byte first, framed as in SLIP (RFC 1055). So a
corrupt byte costs no more than the messages that it touches. Other numbers are little-endian.
"""

from amaranth.lib import data

CLOCK_HZ = 100_000_000
BAUD = 4_000_000

END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD
CRC_BYTES = 2

# From the host, one at a time. A request that arrives damaged is not answered.
REQUEST = data.StructLayout({"write": 8, "tag": 8, "address": 16, "value": 32})
# A message from the board starts with a byte that counts messages, and one for its source: a
# core's number before one of its results, or this before a REPLY.
REPLY_SOURCE = 0xFF
# The link answers a read of this itself, with the number of messages that it has sent. One
# or two more may go ahead of the reply, as the reply's own first byte shows.
MESSAGES_ADDRESS = 0x1000
REPLY = data.StructLayout({"tag": 8, "refused": 8, "value": 32})
