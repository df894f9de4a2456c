"""What ends a run early, with a checkpoint: a signal, a stop file or the clock."""

import math
import re
import signal
import time
from typing import Any, NamedTuple

from dolfinx_unfitted.case.folder import Folder

__all__ = ["Stop", "Watch", "seconds_in"]

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+\.?\d*|\.\d+"
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)")
_WORDS = re.compile(rf"(?:({_NUMBER})d)?(?:({_NUMBER})h)?(?:({_NUMBER})m(?:in)?)?(?:({_NUMBER})s)?")
# The share of the wall time kept for starting Python and writing the results, and its most in s.
_MARGIN, _LONGEST_MARGIN = 0.05, 300.0


class Stop(NamedTuple):
    """Why a run ends early, and the exit status that says so."""

    status: int
    reason: str


def seconds_in(text: str) -> float:
    """The length of a time such as "1:30:00", "2-00:00:00", "1h30m" or, in seconds, "5400"."""
    plain = "".join(text.lower().split())
    plain += "s" * bool(re.fullmatch(_NUMBER, plain))
    if match := _CLOCK.fullmatch(plain) or _WORDS.fullmatch(plain):
        parts = zip(match.groups("0"), _UNITS.values(), strict=True)
        if seconds := sum(float(number) * unit for number, unit in parts):
            return seconds
    raise ValueError(f"{text!r:.40} is no length of time: write it as in 1:30:00, 90m or 1.5h")


class Watch:
    """Looks out for a reason to stop. As a context, it keeps SIGINT and SIGTERM for later.

    Args:
        folder: Where a stop file would be.
        began: When the command began, by `time.monotonic`.
        wall_time: The seconds after which it must have ended.
    """

    def __init__(self, folder: Folder, began: float, wall_time: float = math.inf) -> None:
        self._folder, self._signal = folder, 0
        self._deadline = began + wall_time - min(_MARGIN * wall_time, _LONGEST_MARGIN)

    def __enter__(self) -> "Watch":
        numbers = signal.SIGINT, signal.SIGTERM
        self._handlers = {number: signal.signal(number, self._receive) for number in numbers}
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def look(self, pause: float) -> Stop | None:
        """This rank's reason to stop, if the next chance may be `pause` seconds away."""
        if self._signal:
            return Stop(128 + self._signal, signal.Signals(self._signal).name)
        if self._folder.asks_to_stop():
            return Stop(0, "the stop file")
        return Stop(0, "the wall time") if time.monotonic() + pause > self._deadline else None

    def _receive(self, number: int, frame: Any) -> None:
        self._signal = number
