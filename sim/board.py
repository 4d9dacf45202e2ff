"""A whole board in simulation, behind a pseudo-terminal."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from amaranth.lib import wiring

from flowsketch.hdl.export import to_verilog
from flowsketch.sim import verilator
from flowsketch.sim.bench.board import (
    BAUD_VARIABLE,
    CLOCK_VARIABLE,
    FRAMES,
    LINK_VARIABLE,
    PLAY,
    PLAYED,
    PORT,
    write_frames,
)
from flowsketch.spec.link import CLOCK_HZ
from flowsketch.support.cache import cached_folder
from flowsketch.support.errors import ToolError

_TOP = "flowsketch_board"
_SERVE = f"""
import sys
from cocotb_tools.runner import get_runner
get_runner("verilator").test(
    "flowsketch.sim.bench.board", "{_TOP}", hdl_toplevel_lang="verilog",
    build_dir=sys.argv[1], test_dir=".", results_xml=sys.argv[2],
)
"""


class SimulatedBoard:
    """Within `with`, `port` is the board's serial port. `play` starts the frames into its pins.

    `identity` must differ wherever `top` would make another design.
    """

    def __init__(
        self,
        top: Callable[[], wiring.Component],
        identity: str,
        baud: int,
        frames: Iterable[bytes],
        say: Callable[[str], None] = lambda _: None,
        *,
        clock_hz: int = CLOCK_HZ,
        link_mbps: int = 100,
    ) -> None:
        self._top, self._identity = top, identity
        self._rates = {BAUD_VARIABLE: baud, CLOCK_VARIABLE: clock_hz, LINK_VARIABLE: link_mbps}
        self._frames, self._say = frames, say

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory()
        self._work, self._child = Path(self._folder.name), None
        try:
            count = write_frames(self._work / FRAMES, self._frames)
            self._start(self._compiled())
            self._say(f"simulating the board from its pins, with {count:,} frames to send")
            while not self._has(PORT):
                time.sleep(0.05)
        except BaseException:
            self.__exit__()
            raise
        self.port = str((self._work / PORT).readlink())
        return self

    def __exit__(self, *exception: object) -> None:
        if self._child and self._child.poll() is None:
            os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()
        if self._child and self._child.stdin:
            self._child.stdin.close()
        self._folder.cleanup()

    def play(self) -> None:
        (self._work / PLAY).touch()

    @property
    def played(self) -> bool:
        """Whether the last frame is through the cores."""
        return self._has(PLAYED)

    def _has(self, name: str) -> bool:
        if self._child and self._child.poll() is not None:
            lines = (self._work / "log").read_text().splitlines() or ["it said nothing"]
            cause = next((line for line in reversed(lines) if "Error" in line), lines[-1])
            raise ToolError(f"the simulated board has stopped: {cause.strip()}")
        return (self._work / name).exists()

    def _start(self, compiled: Path) -> None:
        environment = os.environ | {name: str(rate) for name, rate in self._rates.items()}
        environment.pop("PYTEST_CURRENT_TEST", None)
        with (self._work / "log").open("w") as log:
            # The simulation ends when its standard input does, should this process be killed.
            self._child = subprocess.Popen(  # type: ignore[assignment]
                [sys.executable, "-c", _SERVE, compiled, self._work / "results.xml"],
                cwd=self._work,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def _compiled(self) -> Path:
        def compile_into(folder: Path) -> None:
            self._say("compiling the board's simulator, once for these parameters")
            build = self._work / "build"
            build.mkdir()
            (build / "top.v").write_text(to_verilog(self._top(), _TOP))
            verilator.build_for_cocotb(build, _TOP, [build / "top.v"], optimisation="-O1")
            shutil.move(build / _TOP, folder)

        # The program is linked against this installation's cocotb.
        key = verilator.sources_digest(self._identity, sys.prefix, Path(__file__).read_bytes())
        return cached_folder(f"board/{key}", compile_into)
