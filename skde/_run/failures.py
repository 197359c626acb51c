"""Putting failed evaluations into words: each for the column "error", and all for one warning."""

import subprocess
from collections import Counter

#: Characters kept of a failed program's output. The cause is at its end, and the log may be huge.
LONGEST_OUTPUT = 1000
#: Messages that quote their point all differ, and must not fill the memory.
MOST_MESSAGES = 100
#: The warning quotes so many messages, and so many characters of each.
N_QUOTED = 3
LONGEST_QUOTE = 200


def reason_for(error: BaseException) -> str:
    reason = f"{type(error).__name__}: {error}"
    output = _output_of_program(error)
    if output in reason:
        return reason
    if len(output) > LONGEST_OUTPUT:
        output = f"...{output[-LONGEST_OUTPUT:]}"
    return f"{reason} It printed: {output}"


def _output_of_program(error: BaseException | None) -> str:
    """Return what `subprocess` captured, also if the function raised its own error in its place."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            output = error.stderr or error.stdout or ""  # the two are often joined
            if isinstance(output, bytes):
                output = output.decode(errors="replace")
            return str(output).strip()
        error = error.__cause__ if error.__suppress_context__ else error.__context__
    return ""


class Failures:
    """Counts a run's failures by their reason."""

    def __init__(self) -> None:
        self._total = 0
        self._counts: Counter[str] = Counter()

    def add(self, reason: str) -> None:
        self._total += 1
        if reason in self._counts or len(self._counts) < MOST_MESSAGES:
            self._counts[reason] += 1

    def summary(self) -> str | None:
        if not self._total:
            return None
        quoted = self._counts.most_common(N_QUOTED)
        parts = [f"{n} x {_shortened(reason)}" for reason, n in quoted]
        if n_others := self._total - sum(n for _, n in quoted):
            parts.append(f"and {n_others} with other errors")
        return f"{self._total} evaluations were recorded as failed: {'; '.join(parts)}"


def _shortened(reason: str) -> str:
    """Keep both ends: the kind of error comes first, and a program's last words last."""
    if len(reason) <= LONGEST_QUOTE:
        return reason
    half = LONGEST_QUOTE // 2
    return f"{reason[:half]} ... {reason[-half:]}"
