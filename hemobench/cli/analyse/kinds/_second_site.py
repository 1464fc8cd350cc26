"""The flags for a second Doppler site, further along the same artery."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.cli.analyse.channels import DopplerChannels
from hemobench.core.errors import InputError

if TYPE_CHECKING:
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording


def second_option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Second site")


@dataclass(frozen=True)
class SecondSite:
    second_iq: Annotated[str | None, second_option("Its sound in quadrature.", "I,Q")] = None
    second_forward_reverse: Annotated[str | None, second_option("Or by direction.", "F,R")] = None
    second_audio: Annotated[str | None, second_option("Or without direction.", "CH")] = None
    second_envelope: Annotated[str | None, second_option("Or a velocity trace.", "CH")] = None
    second_site: Annotated[str | None, second_option("Or one of our sites or probes.", "NAME")] = (
        None
    )

    def optional(self, recording: "Recording", first: DopplerChannels) -> "Probe | None":
        """An envelope has the unit that was given for the `first`."""
        flags = (
            self.second_iq,
            self.second_forward_reverse,
            self.second_audio,
            self.second_envelope,
            self.second_site,
        )
        given = sum(flag is not None for flag in flags)
        if given > 1:
            raise InputError("Give the second site with only one of the --second flags.")
        if not given:
            return None
        probe = DopplerChannels(*flags[:-1], site=self.second_site).required(recording)
        return probe if self.second_envelope is None else first.in_unit(probe)
