"""Steering an infusion toward a target measurement."""

from dataclasses import dataclass

from hemobench.acquisition.protocol.dosing import Doser, Infusion
from hemobench.acquisition.protocol.loop import ControlLoop
from hemobench.acquisition.protocol.measuring_steps import Observer
from hemobench.acquisition.protocol.steps import Titrate

_LARGEST_FACTOR = 2.0
_CHECKS_TO_SETTLE = 2


@dataclass
class Titration:
    """Scales the rate by the effect that is wanted over the effect that is seen.

    That needs no gain, so it suits a subject of any sensitivity. As responses level off with
    dose, it nears the target from the side on which it started.
    """

    step: Titrate
    loop: ControlLoop
    observer: Observer
    doser: Doser
    infusion: Infusion
    baseline: float

    def settle(self) -> str:
        """Gives the limit at which it had to stop, or nothing once it has settled."""
        step, end_s = self.step, self.loop.active_s + self.step.timeout
        inside = at_limit = 0
        while inside < _CHECKS_TO_SETTLE:
            if self.loop.active_s + step.every > end_s + step.every / 10:
                return "its timeout"
            value = self._after(step.every)
            if self.infusion.outcome:
                return "its largest dose"
            inside = inside + 1 if self._is_inside(value) else 0
            limit = self._adjust(value)
            at_limit = at_limit + 1 if limit and not inside else 0
            if at_limit == _CHECKS_TO_SETTLE:
                return limit
        return ""

    def hold(self) -> str:
        """Keeps steering, and gives the limit if it could not keep to the target."""
        step, end_s = self.step, self.loop.active_s + self.step.hold
        while (left_s := end_s - self.loop.active_s) > 1e-6:
            value = self._after(min(step.every, left_s))
            if self.infusion.outcome:
                return "its largest dose"
            limit = self._adjust(value) if left_s > step.every else ""
            if limit and not self._is_inside(value):
                return limit
        return ""

    def _after(self, seconds: float) -> float | None:
        """The value after that much unbroken flow. During a pause the drug washes out."""
        loop, infusion = self.loop, self.infusion
        since_s = loop.clock.now_s()
        while not infusion.outcome:
            flowed_s = loop.clock.now_s() - max(since_s, infusion.flowing_since_s)
            if self.doser.flowing and flowed_s >= seconds - 1e-6:
                value = self.observer.now(self.step.watch)
                loop.describe(detail="" if value is None else f"last {value:.4g}")
                return value
            loop.turn()
        return None

    def _is_inside(self, value: float | None) -> bool:
        target = self.step.target
        return value is not None and abs(value - target) <= self.step.within.around(target)

    def _adjust(self, value: float | None) -> str:
        """Gives the limit that the rate already stands at, if it would have to pass it."""
        if value is None:
            return ""
        achieved = (value - self.baseline) / (self.step.target - self.baseline)
        factor = 1 / min(max(achieved, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        lowest, highest = self.infusion.order.rate_range_ml_min
        rate = min(max(self.infusion.rate_ml_min * factor, lowest), highest)
        if rate == self.infusion.rate_ml_min:
            return "its max_rate" if factor > 1 else "its min_rate"
        self.doser.set_rate(rate)
        return ""
