"""The tables of a rig file, before they are checked against one another."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from hemobench.core.errors import suggest
from hemobench.core.settings import Settings
from hemobench.instruments.driver import Fault
from hemobench.instruments.frontends.doppler import DopplerUnit
from hemobench.instruments.frontends.ecg import EcgAmplifier
from hemobench.instruments.frontends.flow import FlowMeter
from hemobench.instruments.frontends.plain import PlainChannel
from hemobench.instruments.frontends.pressure import PressureTransducer
from hemobench.instruments.frontends.sync import SyncPulse
from hemobench.instruments.frontends.volume import VolumeCatheter
from hemobench.instruments.rig.view import ViewSettings
from hemobench.instruments.subject import DRUGS, INTERVENTIONS
from hemobench.instruments.subject.subject import MAX_LEVEL

FRONT_END_TABLES = ("ecg", "pressure", "flow", "volume", "doppler", "sync", "channels")


class SubjectDetails(Settings):
    """Any other key is kept as it is."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    id: str | None = None
    weight_kg: float | None = Field(None, gt=0, strict=True)


def _require_known(name: str, names: Collection[str]) -> None:
    if name.casefold() not in names:
        raise ValueError(f"the simulated subject knows no '{name}'. {suggest(name, names)}")


class Change(Settings):
    """Something done to the simulated subject at a set time."""

    at_s: float = Field(ge=0)
    intervention: str | None = None
    level: float = Field(1.0, ge=0, le=MAX_LEVEL)
    drug: str | None = None
    dose_ug_kg_min: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        keys = self.model_fields_set - {"at_s"}
        if keys - {"level"} != {"intervention"} and keys != {"drug", "dose_ug_kg_min"}:
            raise ValueError("give either intervention and level, or drug and dose_ug_kg_min.")
        name, names = (self.drug, DRUGS) if self.drug else (self.intervention or "", INTERVENTIONS)
        _require_known(name, names)
        return self


class Simulation(Settings):
    physiology: str | None = None
    response_speed: PositiveFloat = 1.0
    drug_sensitivity: PositiveFloat = 1.0
    interventions: dict[str, Annotated[float, Field(ge=0, le=MAX_LEVEL)]] = Field(
        default_factory=dict
    )
    """Levels that hold from the start."""
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _names_interventions(self) -> Self:
        for name in self.interventions:
            _require_known(name, INTERVENTIONS)
        return self


class RigTables(Settings):
    description: str = ""
    species: str
    subject: SubjectDetails = SubjectDetails()
    devices: dict[str, dict[str, Any]]
    """Each is checked by its own driver."""
    ecg: dict[str, EcgAmplifier] = Field(default_factory=dict)
    pressure: dict[str, PressureTransducer] = Field(default_factory=dict)
    flow: dict[str, FlowMeter] = Field(default_factory=dict)
    volume: dict[str, VolumeCatheter] = Field(default_factory=dict)
    doppler: dict[str, DopplerUnit] = Field(default_factory=dict)
    sync: dict[str, SyncPulse] = Field(default_factory=dict)
    channels: dict[str, PlainChannel] = Field(default_factory=dict)
    derived: dict[str, str] = Field(default_factory=dict)
    view: ViewSettings = ViewSettings()
    pump: dict[str, Any] | None = None
    pumps: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each pump too is checked by its own driver."""
    simulation: Simulation = Simulation()
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _tables_have_names(cls, tables: Any) -> Any:
        for kind in ("devices", "pumps", *FRONT_END_TABLES):
            table = tables.get(kind, {})
            if not isinstance(table, dict) or not all(isinstance(t, dict) for t in table.values()):
                raise ValueError(f"each '{kind}' table needs a name. Write [{kind}.NAME].")
        return tables
