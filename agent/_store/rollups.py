"""Counts, extremes and means of readings, by minute and by hour."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agent._store.access import Connection
from agent._store.scans import Table
from agent._times import HOUR, MINUTE, SECOND
from drivers._readings import Times, Values

Row = tuple[int, int, str, int, int, float, float, float]  # width and start in seconds, tag, and the tally


@dataclass(frozen=True)
class Tally:
    """For each column: how many readings, how many good, and the good ones' least, mean and greatest (or NaN)."""

    count: int
    good: Times
    least: Values
    mean: Values
    greatest: Values

    @classmethod
    def of(cls, values: Values) -> "Tally":
        good = np.count_nonzero(~np.isnan(values), axis=0)
        mean = np.where(good, np.nansum(values / np.maximum(good, 1), axis=0), np.nan)
        least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
        return cls(len(values), good, least, np.clip(mean, least, greatest), greatest)

    def rows(self, tags: Sequence[str]) -> Iterator[tuple[str, int, float, float, float]]:
        return zip(
            tags, *(column.tolist() for column in (self.good, self.least, self.mean, self.greatest)), strict=True
        )


def roll_up(tables: Sequence[Table]) -> list[Row]:
    """Each scan goes by the time of its newest reading."""
    rows: list[Row] = []
    for table in tables:
        values, times = table.good_values, table.times.max(axis=1)
        for width in (MINUTE, HOUR):
            for bucket in np.unique(times // width).tolist():
                tally = Tally.of(values[times // width == bucket])
                head = width // SECOND, bucket * width // SECOND
                rows += [(*head, row[0], tally.count, *row[1:]) for row in tally.rows(table.tags)]
    return rows


def add(db: Connection, rows: Sequence[Row], runtime: int) -> None:
    """Merge with what is there: late readings and a clock set back add to a minute, and overwrite nothing."""
    db.executemany(
        """INSERT INTO rollups VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
            count = count + excluded.count, good = good + excluded.good, runtime_hours = excluded.runtime_hours,
            min = coalesce(min(min, excluded.min), min, excluded.min),
            max = coalesce(max(max, excluded.max), max, excluded.max),
            mean = coalesce(
                mean + (excluded.mean - mean) * excluded.good / (good + excluded.good), mean, excluded.mean)""",
        ((*row, runtime // HOUR) for row in rows),
    )


def means(db: Connection, tag: str, width: int, until: int, most: int) -> tuple[Times, Values]:
    """A tag's means over the last `most` buckets of a width, with their middles."""
    seconds = width // SECOND
    rows = db.execute(
        """WITH RECURSIVE wanted(start) AS (SELECT ?1 UNION ALL SELECT start + ?2 FROM wanted LIMIT ?3)
           SELECT start, mean FROM wanted CROSS JOIN rollups USING (start) WHERE width = ?2 AND tag = ?4 AND good""",
        ((until // width - most + 1) * seconds, seconds, most, tag),
    ).fetchall()
    return np.array([row[0] for row in rows], np.int64) * SECOND + width // 2, np.array([row[1] for row in rows], float)
