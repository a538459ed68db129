"""The mathematics of stationwatch: arrays and dataclasses in and out. Every module is private."""
