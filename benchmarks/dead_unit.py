"""Three units on one serial line, a pseudo-terminal. One dies, and comes back."""

import tempfile
import time
from pathlib import Path

from benchmarks.figures import finish, report
from tests.rig.modbus import Device
from tests.rig.station import Station
from tests.rig.waiting import wait_for


def main():
    with tempfile.TemporaryDirectory() as folder:
        device, station, dead = Device("rtu", Path(folder) / "tty").start(), Station(Path(folder) / "s"), set()
        device.put(0, "f", 4.5)
        device.answer = lambda asked: None if asked.unit in dead else device.from_memory(asked)
        for unit in (1, 2, 3):
            station.device(device.url, f"unit{unit}", unit_id=unit, poll="100ms", timeout="1s").tag(f"p{unit}")

        def polls(seconds):
            first = len(device.asked)
            time.sleep(seconds)
            return sum(asked.unit != 2 for asked in device.asked[first:]) / seconds

        try:
            station.start()
            usual = polls(10)
            dead.add(2)
            share = polls(120) / usual
            asked = len(device.asked)
            wait_for(lambda: any(each.unit == 2 for each in device.asked[asked:]))  # the worst time to come back
            dead.clear()
            returned = time.monotonic()
            station.wait_for_alarm("unit2/unreachable", active=False)
            delay = time.monotonic() - returned
        finally:
            station.kill()
            device.stop()
    report("the others' poll rate, with a 1 s time-out at 10 Hz", f"{share:.1%}", "at least 90%", share >= 0.9)
    report("the unit is read again after", f"{delay:.0f} s", "at most 30 s", delay <= 30)
    finish()


if __name__ == "__main__":
    main()
