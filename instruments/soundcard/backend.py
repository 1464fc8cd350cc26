"""Where a sound card's stream comes from: PortAudio, or a twin in this process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.soundcard import portaudio

# Inputs beyond this many are channels that an audio server offers to make by conversion, or a large
# card's digital inputs.
_MOST_OWN_INPUTS = 8
# These refuse a rate that the card is not running at. So does ALSA, under a "hw:" name.
_DIRECT_INTERFACES = ("WASAPI", "WDM-KS", "ASIO", "JACK")
# Several interfaces report 44.1 kHz whatever the card, and nearly every card runs at 48.
_COMMON_RATE_HZ = 48000


@dataclass(frozen=True)
class Card:
    inputs: int
    identity: dict[str, str]

    def channels_for(self, needed: int) -> int:
        """A host that is asked for fewer channels than the card has may mix them."""
        return max(needed, self.inputs if self.inputs <= _MOST_OWN_INPUTS else 2)


TWINS: dict[object, tuple[Card, Callable[..., Any]]] = {}
"""By device name. The maker of streams takes the arguments of `sounddevice.InputStream`."""


def open_stream(
    device: str | int | None, needed: int, rate_hz: float, *, again: bool, **options: Any
) -> tuple[Any, dict[str, str]]:
    """A stream of at least `needed` channels, and the card's identity."""
    if device in TWINS:
        card, make = TWINS[device]
        stream = make(samplerate=rate_hz, channels=card.channels_for(needed), **options)
        return stream, card.identity
    with portaudio.opening(restart=again) as sounddevice:
        try:
            card = _describe(sounddevice, device, rate_hz)
            stream = _open_input(sounddevice, card, needed, rate_hz, device=device, **options)
        except (sounddevice.PortAudioError, ValueError) as error:
            cards = [c["name"] for c in sounddevice.query_devices() if c["max_input_channels"]]
            raise (DeviceError if again else InputError)(
                f"The sound card cannot be opened: {' '.join(str(error).split())}. Check `device`, "
                f"rate_hz and that it has these inputs. Cards found: {', '.join(cards) or 'none'}."
            ) from error
        portaudio.keep_input(stream)
    return stream, card.identity


def _open_input(sounddevice: Any, card: Card, needed: int, rate_hz: float, **options: Any) -> Any:
    channels, fewest = card.channels_for(needed), max(needed, 2)
    try:
        return sounddevice.InputStream(rate_hz, channels=channels, **options)
    except sounddevice.PortAudioError:
        if channels <= fewest:
            raise
    # Some cards have fewer inputs at a high rate. A host that would mix them refuses no number.
    return sounddevice.InputStream(rate_hz, channels=fewest, **options)


def _describe(sounddevice: Any, device: str | int | None, rate_hz: float) -> Card:
    found = sounddevice.query_devices(device, "input")
    interface = sounddevice.query_hostapis(found["hostapi"])["name"]
    library = f"sounddevice {sounddevice.__version__}"
    identity = {"model": found["name"], "interface": interface, "library": library}
    is_direct = "(hw:" in found["name"] or any(name in interface for name in _DIRECT_INTERFACES)
    own_hz = max(found["default_samplerate"], _COMMON_RATE_HZ)
    if rate_hz > own_hz and not is_direct:
        identity["caution"] = (
            f"{interface} grants any rate by resampling, so the card may run at {own_hz:g} Hz and "
            f"miss every shift above {own_hz / 2:g} Hz. Set {rate_hz:g} Hz in the system's sound "
            "settings, and name the card with WASAPI on Windows or with hw: on Linux."
        )
    return Card(found["max_input_channels"], identity)
