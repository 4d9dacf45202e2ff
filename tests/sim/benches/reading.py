"""What the capture reader makes of frames."""

import numpy as np

from flowsketch.host.capture.decode import decode
from flowsketch.host.capture.frames import FRAME
from flowsketch.host.capture.links import ETHERNET


def decoded(frames):
    lengths = np.array([len(frame) for frame in frames])
    table = np.zeros(len(frames), FRAME)
    table["start"], table["length"], table["link"] = np.cumsum(lengths) - lengths, lengths, ETHERNET
    return decode(np.frombuffer(b"".join(frames), np.uint8), table, 1)[0]
