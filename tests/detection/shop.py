"""A generated web shop with a daily cycle and a nightly export, for the tests of time and of the life cycle."""

import numpy as np
import pandas as pd

from shiftlight import Detector

START = pd.Timestamp("2026-03-02", tz="UTC")  # a Monday


def at(day, hour=0.0):
    return START + pd.Timedelta(days=day, hours=hour)


class Shop:
    """Tests alter the drivers, and `frame` gives the columns that follow from them."""

    def __init__(self, days, seconds=300, seed=0, zone="UTC", weekends=False, times=None):
        self.rng = np.random.default_rng(seed)
        self.times = START + pd.to_timedelta(np.arange(0, days * 86400, seconds), "s") if times is None else times
        local = self.times.tz_convert(zone)
        self.hour = (local.hour + local.minute / 60).to_numpy()
        closed = weekends & (local.day_of_week >= 5)
        self.load = 0.3 + np.where(closed, 0.1, 0.7) * np.sin(np.pi * self.hour / 24) ** 4
        self.export = ((self.hour >= 4) & (self.hour < 4.5)).astype(float)
        self.slowness, self.memory = np.ones((2, len(self.times)))

    def during(self, day, hour, hours):
        return (self.times >= at(day, hour)) & (self.times < at(day, hour + hours))

    def frame(self):
        def noise(size):
            return np.exp(size * self.rng.normal(size=len(self.times)))

        seconds = np.diff(self.times.as_unit("ns").asi8, prepend=self.times[0].value) / 1e9
        columns = {
            "orders_total": np.cumsum(self.rng.poisson(40 * self.load * noise(0.02) * np.maximum(seconds, 0))),
            "cpu": (5 + 60 * self.load) * noise(0.03),
            "latency_ms": 30 * self.slowness * noise(0.05),
            "disk_writes": (100 + 9000 * self.export) * noise(0.1),
            "memory": 4e9 * self.memory * noise(0.002),
        }
        return pd.DataFrame(columns, index=self.times).astype(float)


def events_of(frame, since=2, **settings):
    """Those of the changes from that day on: the first two days show the cycle and the job for the first times."""
    events = Detector(**settings).update_many(frame)
    late = {event.id for event in events if event.type == "change" and event.time >= at(since)}
    return [event for event in events if getattr(event, "change_id", event.id) in late]


def story(events):
    return [event.outcome if event.type == "settled" else event.type for event in events]


def changes(events):
    return [event for event in events if event.type == "change"]


def leader(change):
    return change.dimensions[0].name
