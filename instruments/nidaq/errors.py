"""NI-DAQmx's errors as messages that name the cause and the remedy."""

from nidaqmx import errors

from hemobench.core.errors import DeviceError, HemobenchError, InputError

_FAULTS = {
    (-200279,): "the computer's buffer overflowed. Raise buffer_s, or close other programs",
    (-200361, -200010): (
        "the card's own buffer overflowed. Give it a USB port of its own, or lower rate_hz"
    ),
    (-200019,): "the converter overran. Lower rate_hz, and check any wire that carries the clock",
    (-200284, -200474): "it timed out. Check its cable, and any wire for its clock or trigger",
    (-200045, -201003, -88705, -88708, -88709, -88710, -50405): (
        "it is unplugged or unreachable. Check its cable and power"
    ),
    (-50103, -200022): "it is in use. Close the program that holds it, such as NI MAX",
    (-200290, -200621, -200018, -200016): (
        "its analogue output ran out of samples. Lower rate_hz, or close other programs"
    ),
}
_MISTAKES = {
    (-200220,): "no card has that name. Plug it in, and set `device` to its name in NI MAX",
    (-200170,): "the card has no such input or output. Check the names in the rig",
    (-200077,): "the card refuses a value. Check rate_hz, range_v, terminal and excitation_v",
    (-200081, -200332): "the rate is too high for these inputs. Lower rate_hz, or use fewer",
    (-200452, -200431): (
        "the card does not support a setting. A bridge needs a bridge module or an amplifier"
    ),
    (-89125, -89136, -89137, -209836): (
        "the cards cannot share a clock. Register their RTSI cable in NI MAX, or wire them "
        "together and set clock_terminal and trigger_terminal"
    ),
}


def explain(error: errors.Error, card: str, *, has_worked: bool) -> HemobenchError:
    """NI's error as one of ours, with its cause and remedy.

    Once the settings have worked they are not blamed: an unplugged card also has an unknown name.
    """
    if isinstance(error, errors.DaqNotSupportedError):
        return InputError(
            "NI-DAQmx does not run on this operating system. Use Windows or Linux, or set `server` "
            "to an NI gRPC Device Server there. The rig sim-dog needs no hardware."
        )
    if isinstance(error, errors.DaqNotFoundError):
        return InputError(
            "The NI-DAQmx driver is not installed. Get it from ni.com, or run "
            "`python -m nidaqmx installdriver`. The rig sim-dog needs no hardware."
        )
    if isinstance(error, errors.RpcError):
        return DeviceError(
            f"NI card {card}: its gRPC server does not answer ({error.description}). "
            "Check `server`, and that the server is running."
        )
    # NI's first paragraph is the cause; the rest name the task, which no user has seen.
    detail = " ".join(str(error).split("\n\nTask Name")[0].split("\n\nStatus Code")[0].split())
    code = getattr(error, "error_code", None)
    for table, kind in ((_FAULTS, DeviceError), (_MISTAKES, InputError)):
        for codes, advice in table.items():
            if code in codes:
                message = f"NI card {card}: {advice}. (NI error {code}: {detail})"
                return DeviceError(message) if has_worked else kind(message)
    return DeviceError(f"NI card {card} failed. Run its self-test. (NI error {code}: {detail})")
