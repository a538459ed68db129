"""The slow jobs, on APScheduler, made safe against a clock that jumps."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

Jobs = dict[str, tuple[int, Callable[[], None]]]  # by name: the period in microseconds, and a call that does not block


class _Every(BaseTrigger):  # type: ignore[misc]
    """An interval that forgets missed runs. The library's own lists them all, which a step from 1970 makes fatal."""

    def __init__(self, period: int) -> None:
        self._period = timedelta(microseconds=period)

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return previous + self._period if previous and previous + self._period > now else now + self._period


class Schedule:
    def __init__(self) -> None:
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        self._jobs: Jobs = {}

    def set(self, jobs: Jobs) -> None:
        """Jobs whose period is unchanged keep their place."""
        if not self._scheduler.running:
            self._scheduler.start()
        for name in self._jobs.keys() - jobs.keys():
            self._scheduler.remove_job(name)
        old, self._jobs = self._jobs, jobs
        for name, (period, _) in jobs.items():
            if name not in old or old[name][0] != period:
                self._scheduler.add_job(self._run, _Every(period), [name], id=name, replace_existing=True)

    def clock_stepped(self) -> None:
        """After a step back, every job would wait until the clock had caught up."""
        for name, (period, _) in self._jobs.items():
            self._scheduler.reschedule_job(name, trigger=_Every(period))

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    async def _run(self, name: str) -> None:
        if name in self._jobs:
            self._jobs[name][1]()
