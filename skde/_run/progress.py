"""One progress bar, for a terminal, a notebook or a log file."""

import math
import sys
from typing import Any


class Progress:
    def __init__(self, verbose: int, total: int | None, unit: str, done: int = 0) -> None:
        self._bar: Any = None
        if verbose:
            from tqdm.auto import tqdm

            # A log file keeps every refresh, so it gets few.
            live = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
            self._bar = tqdm(total=total, initial=done, unit=unit, mininterval=0.1 if live else 10)

    def show(self, done: int, best: float) -> None:
        if self._bar is not None:
            if math.isfinite(best):
                self._bar.set_postfix_str(f"best={best:.6g}", refresh=False)
            if self._bar.total is not None:  # a polish comes on top of the optimizer's budget
                self._bar.total = max(self._bar.total, done)
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
