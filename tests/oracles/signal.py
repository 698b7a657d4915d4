"""One signal, from the values that were sent to its statistics, in plain Python. Imports nothing from shiftlight."""

import math
from statistics import median

from tests.oracles.calendar import DAYS, HOURS, Calendar, Cycle, clip, prominence


def least_noise(value):
    return 1e-12 * abs(value) + 1e-100


class Column:
    """Reads a gauge as it is and a counter as its rate. None is missing."""

    def __init__(self, name):
        self.named = self.counter = name.endswith("_total")
        self.last = self.last_time = None
        self.values = self.rises = self.falls = 0

    def read(self, value, clock):
        if not abs(value) < 1e100:
            return None
        self.values += 1
        before, span = self.last, None if self.last is None else clock.time - self.last_time
        if self.counter and before is not None and 0 <= span < 0.4 * clock.interval:
            return None
        self.last, self.last_time = value, clock.time
        if before is None:
            return None if self.counter else value
        reset = value < min(before, before * (1 if self.falls >= 2 else 0.8 if self.falls >= 1 else 0.5)) or (
            before < 0 and value >= before / 2
        )
        self.rises += value > before
        self.falls += (value < before) * (0.25 if reset else 1)
        if not self.counter:
            return value
        return None if reset or span <= 0 or clock.silence else (value - before) / span

    def is_mistyped(self):
        if self.counter:
            return not self.named and 8 * self.falls >= self.rises
        return self.rises >= max(8, 40 * self.falls * min(1 + self.values / 512, 10))


class Baseline:
    """What is expected of a signal. `value` is the row's, or the last one where the row has none."""

    def __init__(self, tuned):
        self.tuned, self.cycle = tuned, Cycle()
        self.calendars = {period: Calendar(period) for period in (HOURS, DAYS)}
        self.jobs = {HOURS: 0.0, DAYS: 0.0}
        self.age = self.moves = 0
        self.past_moves = [0.0, 0.0]
        self.previous = self.earlier = self.smooth = self.near = self.level = self.trend = self.silence = 0.0
        self.rest = self.sway = self.pace = self.noise = self.local = self.least = self.most = 0.0
        self.least_smooth = self.most_smooth = 0.0

    @property
    def job(self):
        return max(self.jobs.values())

    def close_slot(self, period, number, gain):
        cycle, calendar = self.cycle, self.calendars[period]
        if not cycle.unit:
            cycle.origin, cycle.unit = self.level, self.noise or calendar.jump
        if period == DAYS:
            cycle.review(calendar.values, self.job, gain)
        calendar.close(number, cycle.origin, cycle.unit)

    def absence(self, period, number):
        short = self.calendars[period].shortfall(number) * self.cycle.unit
        return min(short / (max(self.local, self.noise) + least_noise(self.level)), 1e6)

    def open_slot(self, period, number, sparse):
        calendar, unit = self.calendars[period], self.cycle.unit
        self.jobs[period] = calendar.scheduled(number) * unit
        if period == DAYS:
            profiles = calendar.profiles(number)
            self.cycle.forecast(profiles, self.level, sparse, self.tuned.cycle_proof, self.tuned.cycle_hint)
            peak = prominence(profiles[-1]) * unit - 4 * self.tuned.job_noises * self.local
            self.jobs[DAYS] = max(self.jobs[DAYS], peak)

    def take(self, value, clock):
        cycle = self.cycle
        if cycle.proved:
            rise = cycle.slope * (1 if clock.sparse else min(abs(clock.gap) / DAYS.seconds, 1))
            rise = clip(rise, -8 * max(self.local, self.noise), 8 * max(self.local, self.noise))
            height = max(self.near, abs(cycle.centre)) + 3 * self.local
            if self.near > 0:
                self.local *= 1 + self.tuned.noise_follows * clip(rise / height, -0.3, 0.3)
            self.near, self.previous, self.earlier = self.near + rise, self.previous + rise, self.earlier + rise
        self.present, self.value = value is not None, self.previous if value is None else value
        if clock.silence:
            self.silence = max(self.silence, clock.gap)
        else:
            self.level += self.trend * max(clock.gap, 0)
        if self.present and self.age < 3:
            self.smooth = self.near = self.level = self.rest = median([value, self.previous, self.earlier])
            self.earlier, self.previous, self.present, self.silence = self.previous, value, False, 0
            self.age += 1
        elif self.present and self.silence:
            self.level += median([0, self.trend * self.silence, value - self.near])
            self.previous = self.earlier = self.smooth = self.near = value
            self.local, self.silence = max(self.local, self.noise), 0
        phase = 0.5 if clock.sparse else math.floor(clock.time) % DAYS.seconds / DAYS.seconds
        self.expected = cycle.centre + cycle.slope * (phase - 0.5) if cycle.proved else self.level

    def _local_noise(self):
        return self.tuned.local_share * self.local + (1 - self.tuned.local_share) * self.noise + least_noise(self.near)

    def has_usual_spread(self):
        sunk = self.near < 0.75 * self.rest and self.rest > 3 * (self.noise + least_noise(self.near))
        return not sunk and not (abs(self.near - self.level) > self.job / 3 and self.job > self._local_noise())

    def surprise(self):
        stride = abs(self.value - self.previous) / (self.noise + least_noise(self.near))
        if not self.present or self.age < 12:
            return dict.fromkeys(["jump", "shift", "fall", "step", "excess", "white"], 0.0) | {"stride": stride}
        tuned, value, job, least = self.tuned, self.value, self.job, least_noise(self.near)
        noise, local = self.noise + least, self._local_noise()
        low, high = (self.cycle.low, self.cycle.high) if self.cycle.proved else sorted([self.level, self.rest])
        if self.cycle.likely:
            low, high = min(low, self.cycle.low), max(high, self.cycle.high)
        slack = 1.5 * job + min(job, tuned.job_noises * local)
        excess, before = (each - clip(each, low - slack, high + slack) for each in (value, self.previous))
        if job <= 3 * local:
            before = self.previous - clip(self.previous, low, high)
        fading = min((self.pace / (self.sway + least)) ** 2 / 2, 1)
        running = abs(self.near - self.level) > job / 3
        white = (value - self.previous + fading * before) / (local + 0.1 * job * running)
        middle = median([value, self.previous, self.earlier])
        lost = max(min(self.near, high) - middle - 1.5 * job, 0) if middle >= 0 else 0
        sizes = {
            "jump": (value - self.near) / (local + tuned.job_scale * job),
            "shift": (middle - self.near) / (local + tuned.job_scale * job),
            "fall": lost / (abs(middle) + local + job),
            "step": (value - self.previous) / (noise + tuned.job_scale * job),
            "stride": stride,
            "excess": excess / noise,
            "white": 0.0 if job > local and abs(white) > tuned.job_noises else white,
        }
        return {name: clip(size, -1e6, 1e6) for name, size in sizes.items()}

    def blatancy(self):
        middle = median([self.value, self.previous, self.earlier])
        beyond = (max(middle - self.most_smooth, self.least_smooth - middle) - 1.5 * self.job) * (self.moves >= 6)
        span = self.most_smooth - self.least_smooth + self.noise + self.tuned.least_range * abs(self.level)
        return clip(beyond / (span + least_noise(self.level)), 0, 1e3)

    def weight(self, kind, sizes, excess, unrest):
        if kind in ("absent", "missing"):
            return 1
        tuned, value, away = self.tuned, self.value, excess * self.noise
        move, before = max(abs(value - self.near), abs(away)), max(abs(self.near), abs(value - away))
        if kind in ("sustained", "apart"):
            move = sizes["sustained"] * self.noise
        if kind == "rough":
            move = max(move, sizes["rough"] * self.noise)
        span = min(self.most - self.least, tuned.wild_span * (self.most_smooth - self.least_smooth))
        span = min(span, 2 * before - value) if 0 <= value < before else span
        if kind == "flat":
            return self.noise / (self.noise + tuned.flat_view * span + 1e-200)
        scale, whole = max(abs(value), before), 100 if self.most > 1.001 else 1
        if 0.9 * whole <= before <= 1.001 * whole >= self.most and 0 <= value < before - whole / 100:
            scale = min(scale, whole - value)
        hidden = min(tuned.half_view * span / (move + 1e-200), 1e6)
        size = move / (move + tuned.half_size * scale + 1e-200)
        least = tuned.least_size / (1 + tuned.size_unrest * unrest)
        return (least + (1 - least) * size) / (1 + hidden + tuned.steepness * hidden**2)

    def learn(self, gain, interval, far_out, shuffled):
        fade = 1 / self.tuned.range_rows if self.age > 3 else 1
        self.least = min(self.least + fade * (self.level - self.least), self.value)
        self.most = max(self.most + fade * (self.level - self.most), self.value)
        self.least_smooth = min(self.least_smooth + fade * (self.level - self.least_smooth), self.smooth)
        self.most_smooth = max(self.most_smooth + fade * (self.level - self.most_smooth), self.smooth)
        if not self.present:
            return
        self._gather(interval, shuffled)
        if not far_out:
            self._learn_noise()
        self._learn_level(gain, interval)
        self.smooth = median([self.value, self.previous, self.earlier])
        resting = max(abs(self.value - self.previous), abs(self.value - self.earlier)) <= 1e-6 * self.noise
        leaps = self.job > self.local and abs(self.smooth - self.near) > 8 * self.local
        self.near = self.smooth if resting or leaps else self.near + self.tuned.near_gain * (self.smooth - self.near)
        self.earlier, self.previous = self.previous, self.value

    def _gather(self, interval, shuffled):
        value, noise = self.value, max(self.local, self.noise / 2) + least_noise(self.value)
        step = max(abs(value - self.previous), abs(value - self.earlier))
        jump = min(abs(value - self.near), step) - self.tuned.job_noises * noise
        for period, calendar in self.calendars.items():
            calendar.values.append(value if interval > DAYS.seconds / 2.5 else self.smooth)
            if self.age >= 12 and not shuffled and (period == HOURS or jump > 2 * self.jobs[HOURS]):
                calendar.jump = max(calendar.jump, jump)

    def _learn_noise(self):
        tuned, move = self.tuned, abs(self.value - self.near)
        unit = max(self.local, 0.3 * self.noise)
        in_job = self.job > unit and move >= tuned.job_noises * unit
        if in_job or abs(self.value - self.previous) <= 0.02 * self.noise:
            return
        lesson = min(move, tuned.noise_clip * max(self.noise, self.past_moves[-2]))
        self.moves += 1
        self.noise += (lesson - self.noise) / min(self.moves, tuned.noise_rows)
        self.local += (lesson - self.local) / min(self.moves, tuned.local_rows)
        self.past_moves.append(move)

    def _learn_level(self, gain, interval):
        tuned, miss = self.tuned, self.smooth - self.level
        self.age += 1
        if not (self.job > self.local and abs(miss) > tuned.job_noises * (self.local + self.sway)):
            self.level += max(1 / (self.age - 3), gain) * miss
            self.trend += tuned.trend_share * gain**2 / interval * miss
        stride = self.sway + self.noise
        self.rest += max(1 / (self.age - 3), gain) * clip(self.smooth - self.rest, -stride, stride)
        rows, most = min(self.age - 3, tuned.noise_rows), tuned.noise_clip * self.noise
        self.sway += (min(abs(self.value - self.expected), most + 3 * self.sway) - self.sway) / rows
        self.pace += (min(abs(self.value - self.previous), most) - self.pace) / rows


class Evidence:
    """A signal's running means. `steady` counts its values, and `rows` the rows since its first, at this interval."""

    def __init__(self, tuned):
        self.tuned = tuned
        self.steady = self.rows = 0
        self.last_excess = self.mean_excess = 0.0
        self.fast_step = self.slow_step = self.usual_step = self.long_step = 0.0
        self.usual_residual = self.shift = self.growth = 0.0
        self.presence = self.usual_presence = 0.0

    def relative(self, residual):
        return clip(residual / (self.usual_residual + 0.12), -4, 4)

    def swell(self, relative):
        return abs(relative) - self.usual_residual / (self.usual_residual + 0.12)

    def learn(self, surprise, residual, damping, usual_spike, usual_spread):
        tuned = self.tuned
        self.steady += 1
        most = tuned.sustained_clip * (1 + abs(self.last_excess))
        excess, self.last_excess = clip(surprise["excess"], -most, most), surprise["excess"]
        self.mean_excess += (excess - self.mean_excess) / tuned.sustained_rows

        step = min(abs(surprise["step"]), tuned.rough_clip * usual_spike)
        rows = min(self.steady, tuned.rough_usual_rows)
        self.fast_step += (step - self.fast_step) / min(rows, tuned.rough_rows)
        self.usual_step += (min(step, 4 * self.usual_step + 1.5) - self.usual_step) / rows
        if usual_spread:
            root = math.sqrt(min(surprise["stride"], 9))
            self.slow_step += (root - self.slow_step) / min(rows, 12)
            self.long_step += (root - self.long_step) / min(self.steady, 400)

        relative = damping * self.relative(residual)
        self.shift += (relative - self.shift) / 16
        self.growth += (self.swell(relative) - self.growth) / 16
        self.usual_residual += (damping * abs(residual) - self.usual_residual) / clip(self.steady / 2, 1, 200)

    def missing(self, sent):
        self.rows += self.rows > 0 or sent
        usual, youthful = self.usual_presence, 1 / max(self.rows, 1)
        self.presence += (sent - self.presence) * max(youthful, usual / 32)
        self.usual_presence += (sent - usual) * max(youthful, usual / 1000)
        return max(usual - self.presence, 0) / (usual + 1e-6)

    def sizes(self):
        return {
            "sustained": min(abs(self.mean_excess), 3 * abs(self.last_excess)),
            "rough": max(self.fast_step - self.usual_step, 0),
            "flat": max(min(self.long_step, 1.1) / (self.slow_step + 0.03) - 1, 0),
            "apart": abs(self.shift),
            "loose": max(self.growth, 0),
        }
