"""Telling the user, at its start, that a fit will be long."""

import logging
import math
import time

log = logging.getLogger(__name__)

LONG_SECONDS = 120
SAMPLE_SECONDS = 2  # a fit that ends sooner is never long, whatever its limit


class Pace:
    """Times the first of at most `passes` passes. `advice` says what bounds them, or what is quicker."""

    _silent_until = -math.inf  # one notice covers the later fits of a pool or a backtest

    def __init__(self, passes: int, advice: str) -> None:
        self._passes, self._advice = passes, advice
        self._started, self._judged = time.monotonic(), False

    def reach(self, done: int) -> None:
        now = time.monotonic()
        if self._judged or now - self._started < SAMPLE_SECONDS or done < 2:
            return
        self._judged, each = True, (now - self._started) / done
        whole = each * self._passes
        if whole >= LONG_SECONDS and now >= Pace._silent_until:
            Pace._silent_until = now + whole
            length = f"{whole / 60:.0f} minutes" if whole < 7200 else f"{whole / 3600:.0f} hours"
            log.info(f"At {each:.2g} s a pass, this fit may take up to {length}. {self._advice}")
