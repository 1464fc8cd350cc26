"""A pump that keeps the subject as it is, such as with an anaesthetic.

A pause, the stop key and the alarms of other pumps pass it by. Its own key, its own pump's alarms
and its guards hold it, and then only its own key lets it go on.
"""

from collections.abc import Callable
from dataclasses import replace

from hemobench.acquisition.protocol.dosing import Doser
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.protocol.operator import InfusionStatus


class Maintenance:
    def __init__(
        self, drug: str, doser: Doser, guards: Guards, alarm: Callable[[str], None]
    ) -> None:
        self.drug = drug
        self.doser = doser
        self.is_held = False
        """It outlasts the infusion, so that no later step undoes the operator's stop."""
        self.has_flowed = False
        """In this run. A start that was called off does not count."""
        self._guards = guards
        self._alarm = alarm

    @property
    def is_flowing(self) -> bool:
        """Also between two portions, but not while its pump is silent: that stops by itself."""
        return self.doser.infusion is not None and self.has_flowed and not self.is_held

    @property
    def status(self) -> InfusionStatus | None:
        """None while it waits for its first start, so that "stopped" always calls for its key."""
        status = self.doser.status
        if status and (self.is_flowing or self.is_held):
            return replace(status, flowing=self.is_flowing, maintenance=True)
        return None

    @property
    def faults(self) -> list[str]:
        """Those that call for it to be held now."""
        is_due = self.doser.infusion and not self.is_held
        return self._guards.faults_for(self.drug) if is_due else []

    def hold(self) -> None:
        self.is_held = True
        self.doser.halt()

    def watch(self) -> None:
        if faults := self.faults:
            self.hold()
            self._alarm(f"The maintenance with {self.drug} was STOPPED. {faults[0]}")

    def service(self, may_start: Callable[[], bool], listen: Callable[[], None]) -> None:
        def allowed() -> bool:
            return not self.is_held and (self.doser.flowing or may_start())

        infusion = self.doser.infusion
        self.doser.service(allowed, listen)
        self.has_flowed |= self.doser.flowing
        if infusion and infusion.outcome:
            why = "that its step orders" if infusion.outcome == "complete" else "that may be given"
            self._alarm(f"The maintenance with {self.drug} has ENDED: it has given all {why}.")
