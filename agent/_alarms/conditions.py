"""Conditions on raw readings, with their delays. No I/O. A tick is a monotonic time in microseconds."""

from dataclasses import dataclass

_TICK_ERROR = 2  # ticks come from floating-point seconds


@dataclass
class Delayed:
    """A condition that changes only after the evidence has stood against it for a while."""

    on_delay: int
    off_delay: int
    active: bool = False
    contradicted_since: int | None = None

    @property
    def at_rest(self) -> bool:
        return not self.active and self.contradicted_since is None

    def see(self, present: bool, tick: int) -> bool:
        """Returns whether `active` changed."""
        if present == self.active:
            self.contradicted_since = None
            return False
        if self.contradicted_since is None:
            self.contradicted_since = tick
        if tick - self.contradicted_since + _TICK_ERROR < (self.on_delay if present else self.off_delay):
            return False
        self.active, self.contradicted_since = present, None
        return True


@dataclass
class Limit:
    """Present beyond the limit; absent again once inside it by the deadband."""

    kind: str
    limit: float
    deadband: float
    condition: Delayed

    @property
    def is_upper(self) -> bool:
        return self.kind.startswith("high")

    def see(self, value: float, tick: int) -> bool:
        """Returns whether the condition changed. Never call it with a bad reading: that proves nothing either way."""
        excess = value - self.limit if self.is_upper else self.limit - value
        return self.condition.see(excess > (-self.deadband if self.condition.active else 0), tick)
