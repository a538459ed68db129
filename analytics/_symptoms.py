"""Faults that show in a signal's shape: a regulator that hunts, a transmitter that has frozen."""

import math
from dataclasses import dataclass

import numpy as np

from analytics._arrays import SECOND, Floats
from analytics._filter.noise import resolution

_FEWEST_CYCLES = 5
_LONGEST_PERIOD = 1800 * SECOND  # slower swings are demand, not the control loop
_WINDOWS_TO_CHANGE = 3
_SHORTEST_FREEZE = 64


@dataclass
class Symptoms:
    """What the recent windows of one signal show."""

    hunting: tuple[float, float] | None = None  # amplitude, and period in microseconds
    frozen_at: float | None = None
    dissent: int = 0  # windows in a row that contradict `hunting`

    def see_window(self, window: Floats, noise: float, power: Floats | None, poll: int, least_amplitude: float) -> None:
        found = None if power is None else oscillation(window, noise, power)
        if found and (found[0] < least_amplitude or found[1] * poll > _LONGEST_PERIOD):
            found = None
        self.dissent = 0 if bool(found) == bool(self.hunting) else self.dissent + 1
        if self.dissent >= _WINDOWS_TO_CHANGE:
            self.hunting, self.dissent = found and (found[0], found[1] * poll), 0
        self.see_newest(float(window[-1]))
        if has_frozen(window):
            self.frozen_at = float(window[-1])

    def see_newest(self, value: float) -> None:
        if value != self.frozen_at:
            self.frozen_at = None


def oscillation(window: Floats, noise: float, power: Floats) -> tuple[float, float] | None:
    """The amplitude and the period, in samples, of a swing that lasts through the window; None without one.

    It must hold most of the power above three cycles a window, stand clear of the slower frequencies (which rules
    out drift and autocorrelated noise), and exceed both the noise and the flicker of a register.
    `power` is the periodogram of the window at unit range.
    """
    if len(window) < 128:
        return None
    peak = _FEWEST_CYCLES + int(power[_FEWEST_CYCLES:].argmax())
    width = max(2, peak // 6)
    band = slice(peak - width, peak + width + 1)
    below = power[max(2, peak // 3) : band.start]
    if power[band].sum() < 0.7 * power[3:].sum() or power[band].mean() < 8 * np.median(below):
        return None
    spread = float(np.ptp(window))
    scaled = (window - window.min()) / spread
    spectrum = np.zeros(len(window), complex)
    spectrum[: len(power)][band] = np.fft.rfft(scaled - np.linspace(scaled[0], scaled[-1], len(scaled)))[band]
    quarters = [part.mean() for part in np.array_split(np.abs(np.fft.ifft(spectrum)), 4)]
    amplitude = spread * math.sqrt(4 * power[band].sum() / len(window))
    if min(quarters) < 0.5 * max(quarters) or amplitude < max(2 * noise, 1.5 * resolution(window)):
        return None
    return amplitude, len(window) / float(np.average(np.arange(len(power))[band], weights=power[band]))


def has_frozen(window: Floats) -> bool:
    """Whether the window ends in a run of equal values that its earlier liveliness cannot explain.

    Before the run the signal must have moved up and down by several register steps at a time, which a quiet signal
    in a coarse register never does. Exactly zero is exempt: flow meters cut off there.
    """
    if len(window) < _SHORTEST_FREEZE or window[-1] != window[-_SHORTEST_FREEZE]:
        return False
    moves = np.flatnonzero(window[1:] != window[:-1])[-64:]
    if len(moves) < 24 or window[-1] == 0:
        return False
    if len(window) - 1 - moves[-1] < max(_SHORTEST_FREEZE, 10 * np.diff(moves).max()):
        return False
    steps = window[moves + 1] - window[moves]
    reversals = np.mean(np.sign(steps[1:]) != np.sign(steps[:-1]))
    return bool(reversals > 0.25 and np.median(np.abs(steps[-24:])) > 1.5 * resolution(window[moves[0] :]))
