"""The one back-off, for every connection that the agent makes."""

import random


class Backoff:
    """Pauses, in seconds, that double up to a limit. Jitter keeps a fleet from returning all at once."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self._next = first

    def pause(self) -> float:
        pause, self._next = self._next, min(2 * self._next, self._longest)
        return pause * random.uniform(0.8, 1.0)

    def reset(self) -> None:
        self._next = self._first
