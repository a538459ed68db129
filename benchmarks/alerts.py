"""How soon an alert arrives under load and behind a backlog, and how fast a backlog drains."""

import time

import numpy as np

from benchmarks.figures import finish, report
from benchmarks.load import FIRST_PORT, Room, site, stationwatch
from tests.rig.station import Station
from tests.rig.stores import fill
from tests.rig.waiting import wait_for

BACKLOG = 1_000_000


def under_load(devices, seconds):
    with site(devices, 100) as (folder, broker), stationwatch(folder, broker, devices, 100, probe=True) as station:
        room = Room(broker)
        station.start()
        time.sleep(seconds)  # from the start on, when every tag's first forecast is being made
        latencies = np.array(room.latencies)
    middle, high = np.percentile(latencies, [50, 99])
    name = f"high-high alert at {devices * 100:,} readings a second, of {len(latencies)}"
    report(name, f"{high:.1f} ms at 99%", "at most 50 ms", high <= 50)
    report("  median and worst", f"{middle:.1f} ms, {latencies.max():.1f} ms")


def behind_a_backlog():
    with site(0, 1) as (folder, broker):
        room, station, tags = Room(broker), Station(folder / "station"), tuple(f"t{n}" for n in range(100))
        station.mqtt(broker.url, readings_every="1s").device(f"modbus+tcp://127.0.0.1:{FIRST_PORT}", poll="1s")
        station.tag("probe", high_high=1.0)
        fill(
            station,
            tags,
            time.time_ns() // 1000 - 10**6 * np.arange(BACKLOG // 100, 0, -1),
            lambda n: 4 + n / 7e4,
            True,
        )
        broker.stop()
        try:
            station.start().wait_for_alarm("probe/high_high")
            wait_for(lambda: station("status", "--json").json["uplink"]["backlog"] > BACKLOG // 1000)
            time.sleep(2)
            broker.start()
            wait_for(lambda: room.readings >= BACKLOG, "the backlog", 300)
            done = time.monotonic()
        finally:
            station.kill()
    delay, rate = room.first["alert"] - room.first["status"], BACKLOG / (done - room.first["status"])
    report("alert behind a million readings, after reconnecting", f"{delay * 1000:.0f} ms", "at most 1 s", delay <= 1)
    report("catching up", f"{rate:,.0f} a second", "at least 50,000", rate >= 50_000)


if __name__ == "__main__":
    under_load(10, 140)
    under_load(100, 140)
    behind_a_backlog()
    finish()
