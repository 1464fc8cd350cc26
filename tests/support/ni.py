"""The NI driver on a twin that a test can reach into."""

from contextlib import closing, contextmanager

from hemobench.core.clock import VirtualClock
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.nidaq import KIND, NiSettings
from hemobench.instruments.nidaq.twin import NiTwin
from hemobench.instruments.nidaq.twin_server import serve_twin
from support.devices import poll, tone, twinned, values_of

QUIET = tone(1, 0)


@contextmanager
def card(inputs, clock=None, /, **keys):
    """Gives a driver, its clock and the twin itself. `inputs` may map names to their sources."""
    clock, settings = clock or VirtualClock(), NiSettings(driver="nidaq", **keys)
    sources = inputs if isinstance(inputs, dict) else dict.fromkeys(inputs, QUIET)
    model = NiTwin(settings, TwinWorld(clock, sources))
    with serve_twin(model) as server:
        reached = settings.model_copy(update={"server": server})
        with closing(KIND.make_driver(reached, list(inputs), clock)) as driver:
            yield driver, clock, model


def record(sources, duration_s, **keys):
    with twinned("nidaq", sources, **keys) as (driver, clock):
        info = driver.open()
        driver.start()
        return info, values_of(poll(driver, clock, duration_s), info)
