import pytest

from hemobench.acquisition.session.vessels import offered_vessels, require_vessel
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import load_rig, open_bench
from support.screens import at_bench, driven


@driven
async def test_a_mouse_is_offered_its_own_vessels_and_refused_a_cord(tmp_path):
    async with at_bench("sim-mouse", tmp_path) as user:
        await user.press("v")
        assert all(site in user.text for site in ("mitral", "coronary", "abdominal"))
        assert "umbilical" not in user.text
        await user.press("end", "enter")
        await user.type("umbilical")
        assert "The simulated mouse has no 'umbilical'" in user.text
        assert user.session.engine.sites["probe"] == "aortic"


@pytest.mark.parametrize(
    ("species", "has", "lacks"),
    [("fetus", "umbilical", "coronary"), ("dog", "mitral", "umbilical")],
)
def test_a_real_probe_is_offered_what_fits_and_may_go_anywhere(species, has, lacks):
    rig = load_rig("ni-bench").edited(["species"], species)
    with open_bench(rig, VirtualClock()) as opened:
        offered = offered_vessels(opened.bench)
        require_vessel(opened.bench, rig.probes[0].name, "femoral")
    assert has in offered
    assert lacks not in offered
