"""`hemobench calibrate channel`."""

from hemobench.cli.calibrate._transducer import Channel, Copy, IsApplied, Points, calibrate
from hemobench.cli.options import Force, Json, RigName


def command(
    rig: RigName,
    channel: Channel = None,
    points: Points = None,
    out: Copy = None,
    yes: IsApplied = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Zero a flow, a volume or another sensor, or calibrate it, and save that in the rig."""
    calibrate(None, rig, channel, points, out, yes=yes, force=force, as_json=as_json)
