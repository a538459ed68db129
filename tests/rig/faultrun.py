"""Numbered readings through kills, broker restarts and silent links. The tests run it short, a benchmark long."""

import random
import time
from collections import defaultdict

from tests.rig.waiting import wait_for


def fault_run(station, broker, device, link, kills, seed):
    """Returns counts; every one that starts with "lost" or "twice" must be zero."""
    rng, room = random.Random(seed), broker.start().subscribe()
    device.play(lambda at: at + 1e6 * (at % 60 >= 50))  # every reading is unique, and some are in alarm
    station.mqtt(f"mqtt://127.0.0.1:{link.port}", readings_every="300ms", keepalive="1s", summary_every="1s")
    station.device(device.url).tag(high=1e6, on_delay="0s", off_delay="0s", merge_within="100ms")
    counts, longest_loss = {"kills": kills, "broker restarts": 0, "silent links": 0}, 0
    for _ in range(kills):
        station.start(wait=rng.random() < 0.85)  # some kills fall into the start
        time.sleep(rng.uniform(0, 1.2))
        fault = rng.choice(["broker restarts", "silent links", None, None])
        if fault:
            counts[fault] += 1
        if fault == "broker restarts":
            broker.stop()
            time.sleep(rng.uniform(0, 0.5))
            broker.start()
        link.silent = fault == "silent links"
        time.sleep(rng.uniform(0, 1.2))
        station.kill()
        link.silent = False
    station.start()
    alerts = station.query(
        "SELECT 'alert', json_extract(body, '$.value') FROM alerts WHERE source = 'p' AND kind = 'high'"
    )
    exceedances = station.query("SELECT 'exceedance', peak FROM exceedances WHERE NOT ongoing")
    wait_for(lambda: any(row["value"] for row in station.exported()))
    stored = [float(row["value"]) for row in station.exported() if row["value"]]
    # Readings go last, so whatever was committed before has been sent by the time that they are through.
    wait_for(lambda: stored[-1] in [each["value"] for each in room.readings("p")], "the last reading", 300)
    wait_for(lambda: station("status", "--json").json["uplink"]["backlog"] == 0, lambda: station.log)
    station.stop()

    carriers, bodies = defaultdict(set), defaultdict(set)
    for topic, message in room.everything():
        bodies[message["id"]].add(repr(message))
        for reading in message.get("readings", ()):
            carriers[reading["value"]].add(message["id"])
        if topic.startswith("alert/p"):
            carriers["alert", message["value"]].add(message["id"])
        if topic.startswith("exceedance"):
            carriers["exceedance", message["peak"]].add(message["id"])
    numbers = [-1, *(int(value % 1e6) for value in stored)]
    longest_loss = max(numbers[at + 1] - numbers[at] - 1 for at in range(len(stored)))
    carriers.pop(None, None)
    return counts | {
        "committed readings": len(stored),
        "committed alerts": len(alerts),
        "committed exceedances": len(exceedances),
        "repeats, with the same id": len(room.everything()) - len(bodies),
        "most polls of 20 ms lost to one kill": longest_loss,
        "lost readings": sum(value not in carriers for value in stored),
        "lost alerts and exceedances": sum(each not in carriers for each in (*alerts, *exceedances)),
        "twice under different ids": sum(len(ids) > 1 for ids in carriers.values()),
        "twice one id for different messages": sum(len(each) > 1 for each in bodies.values()),
        "lost integrity": int(station.query("PRAGMA integrity_check") != [("ok",)]),
    }
