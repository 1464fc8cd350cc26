"""Reading protocols, and what is refused before anything is run."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
import serial

from hemobench.acquisition.protocol import load_protocol, plan_protocol, steps
from hemobench.acquisition.protocol.plan import rig_for
from hemobench.acquisition.protocol.prescribing import Prescriber
from hemobench.core.errors import InputError
from hemobench.core.settings import shipped
from hemobench.core.species import load_species
from hemobench.instruments.rig import load_rig
from hemobench.protocols import Drug, Guard, Infuse, Wait
from support.protocols import DRUG, protocol_of, small_rig

HEAD = """
[drugs.phenylephrine]
concentration = "100 µg/ml"
max_rate = "12 µg/kg/min"
max_total = "20 ug/kg"
"""
INFUSE = 'infuse = "phenylephrine", rate = "12 ug/kg/min", duration = "1 min"'
UNTIL = 'until = "abp.mean_mmhg", timeout = "1 min", on_timeout = "ask"'
GUIDE = (Path(__file__).parents[2] / "docs" / "protocols.md").read_text(encoding="utf-8")


def write(folder, *tables, top=""):
    path = folder / "mine.toml"
    listed = ", ".join(f"{{ {table} }}" for table in tables)
    path.write_text(f"{top}\nsteps = [{listed}]\n{HEAD}", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "rate",
    [
        "10 ug/kg/min",
        "10\u00b5g/kg/min",
        "10\u00a0\u03bcg / kg / min",
        "10 MCG/KG/MIN",
        "10 ug/min/kg",
        "0.6 mg/kg/h",
        ".1 mg/min",
        "60 mL/hr",
        "6 ML/kg/hour",
        "1000 ul/min",
    ],
)
def test_one_rate_in_many_forms(tmp_path, rate):
    prescriber = Prescriber(protocol_of([]), small_rig(tmp_path))
    order = prescriber.whole_order(Infuse(DRUG, rate=rate, duration="1.5 minutes"))
    assert (order.rate_ml_min, order.volume_ml) == pytest.approx((1, 1.5))


@pytest.mark.parametrize(
    "rate",
    [
        *("10", 10, "1,5 ug/kg/min", "1 000 ug/min", "-1 ml/h", "0 ml/h", "1e3 ml/h", "10² ul/h"),
        *("10 ug/kg", "10 ug/kg/m", "10 ug/kg/min/min", "10 ug/g/min", "2*5 ug/min", "1 MU/h"),
    ],
)
def test_a_rate_that_could_be_misread_is_refused(rate):
    with pytest.raises(ValueError, match="rate"):
        Infuse(DRUG, rate=rate, duration="1 min")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([INFUSE.replace('"12', '"12.01')], "step 1 (infuse): 12.01 ug/kg/min of phenylephrine is"),
        ([INFUSE, INFUSE], "step 2 (infuse): This takes phenylephrine to 24 ug/kg"),
        ([f"repeat = 2, steps = [{{ {INFUSE} }}]"], "above its max_total"),
        (['infuse = "phenylephrine", dose = "5 ug/kg", duration = "1 s"'], "above its max_rate"),
        (['infuse = "phenylephrine", dose = "0.01 ng", rate = "1 ml/min"'], "rounds to 0"),
        ([INFUSE.replace("ug/kg", "U/kg")], "concentration of phenylephrine in U/ml"),
        ([INFUSE.replace("phenyl", "fenyl")], "Did you mean 'phenylephrine'?"),
        ([f'{INFUSE}, dose = "1 ug"'], "in 'steps.1', give two of"),
        ([f'{INFUSE}, measure = "2 min"'], "'measure' is longer"),
        ([f'{INFUSE}, mesure = "2 s"'], "Did you mean 'measure'?"),
        (['ladder = "phenylephrine", rates = ["1 ml/min", "2 ml/min"], each = "1 s"'], "max_rate"),
        (['stage = "a"', 'wiat = "1 s"'], "in 'steps.2', no key names a step. Did you mean 'wait'"),
        (['stage = "a", wait = "1 s"'], "are two steps"),
        ([INFUSE.replace("infuse", "infus") + ', measure = "2 s"'], "Did you mean 'infuse'?"),
        (["wait = 30"], "in 'steps.1.wait', '30' must be a number above 0 with its unit"),
        (['until = "abp.mean_mmhg", above = 1'], "'steps.1.timeout' is missing"),
        ([UNTIL], "give one of above"),
        ([f'{UNTIL}, near_baseline = "5 %"'], "no baseline yet"),
        ([UNTIL.replace("_mmhg", "") + ", above = 1"], "Did you mean 'abp.mean_mmhg'?"),
        (['move_probe = "a", to = "aortic"'], "no probe 'a'"),
        (['ask = "Weight?", name = "weight_kg"'], "--subject weight_kg"),
        (['ask = "Go", simulate = { prelaod = 1 }'], "Did you mean 'preload'?"),
        (["repeat = 9999, steps = [{ repeat = 9999, steps = [{ note = 'a' }] }]"], "over 10000"),
    ],
)
def test_refusals_name_the_step_and_the_cause(tmp_path, tables, words):
    with pytest.raises(InputError, match=re.escape(words)):
        plan_protocol(load_protocol(write(tmp_path, *tables)), small_rig(tmp_path))


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        (["subject", "weight_kg"], None, "needs the body weight"),
        (["subject", "weight_kg"], 113, "2 to 60 kg"),
        (["pump"], None, "has no pump"),
        (["pump"], {"simulated": True, "syringe_diameter_mm": 4.7, "syringe_ml": 1}, "holds 1 ml"),
        (["pump"], {"port": "x", "syringe_diameter_mm": 19, "syringe_ml": 20}, "never guarded"),
    ],
)
def test_a_rig_that_does_not_suit_is_refused(keys, value, words):
    with pytest.raises(InputError, match=words):
        plan_protocol(load_protocol("dog-pulmonary"), load_rig("sim-dog").edited(keys, value))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[steps]\nwait = '1 s'", "with [[steps]]"),
        ("[guards]\nmin = 1", "with [[guards]]"),
        ("steps = [{ wait = 1 }]", "with its unit"),
        ("".join(f"[[steps{'.steps' * n}]]\nrepeat = 1\n" for n in range(400)), "too deeply"),
    ],
    ids=["steps", "guards", "unit", "nesting"],
)
def test_one_mistake_gets_one_line(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        load_protocol(tmp_path / "mine.toml")
    assert "\n" not in str(refusal.value)


def test_a_real_pump_is_not_titrated_by_a_simulated_signal(tmp_path):
    rates = ", ".join(f'{key}_rate = "1 ug/kg/min"' for key in ("start", "min", "max"))
    table = (
        f'titrate = "phenylephrine", watch = "abp.mean_mmhg", target = 120, effect = "raises", '
        f'{rates}, every = "1 min", timeout = "5 min", on_limit = "ask"'
    )
    rig = small_rig(tmp_path).edited(["pump", "port"], "x").edited(["pump", "simulated"], False)
    with pytest.raises(InputError, match="simulated device 'board'"):
        plan_protocol(load_protocol(write(tmp_path, table)), rig)


@pytest.mark.parametrize("real", [["pump"], ["devices", "board"]])
@pytest.mark.parametrize("flags", [["--yes"], ["--speed", "2"]])
def test_any_real_device_refuses_yes_and_speed(cli, tmp_path, real, flags):
    rig = small_rig(tmp_path).edited([*real, "port"], tmp_path.joinpath("none").as_posix())
    rig.path.write_text(rig.edited([*real, "simulated"], False).text, encoding="utf-8")
    out = tmp_path / "a.h5"
    done = cli("run", write(tmp_path, INFUSE), "--rig", rig.path, "--out", out, *flags)
    assert (done.code, out.exists()) == (2, False)
    assert f"{flags[0]} is for simulated rigs only, and '{real[-1]}'" in done.err


def test_a_dry_run_gives_the_doses_and_touches_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(serial, "serial_for_url")
    monkeypatch.delattr("hemobench.acquisition.protocol.headless.open_bench")
    flags = ["run", "dog-pulmonary", "--dry-run", "--out", "a.h5", "--subject", "weight_kg=10"]
    plan = cli(*flags, "--json").json
    last, (dose,) = plan["steps"][-1], plan["doses"]
    assert (last["rate_ml_min"], last["volume_ml"]) == pytest.approx((0.4, 1.2))
    assert (dose["dose"], dose["dose_unit"]) == (pytest.approx(30), "ug/kg")
    assert plan["shortest_s"] == pytest.approx(last["earliest_start_s"] + 180)
    assert "30 ug/kg" in cli(*flags).out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", shipped("protocols"))
def test_shipped_protocols_suit_their_rigs_and_are_marked_as_examples(name):
    protocol = load_protocol(name)
    assert not plan_protocol(protocol).warnings
    assert "EXAMPLE ONLY" in protocol.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_saved_on_windows_is_the_same(tmp_path, encoding):
    path = write(tmp_path, 'stage = "Début"', INFUSE)
    clean = load_protocol(path)
    path.write_bytes(clean.text.replace("\n", "\r\n").encode(encoding))
    assert load_protocol(path) == clean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1", "must set `protocol"),
        ("def (", "SyntaxError"),
        ("import sys\nsys.exit(3)", "line 2: SystemExit"),
        ("from hemobench.protocols import *\nWait('3')", "line 2: Wait: in 'wait'"),
    ],
)
def test_mistakes_in_python_get_a_message(tmp_path, text, words):
    (tmp_path / "mine.py").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_protocol(tmp_path / "mine.py")


def test_the_guide_names_every_key_and_its_examples_pass(tmp_path):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", GUIDE))))
    models = [Drug, Guard, *steps.Step.__subclasses__()]
    assert {key for model in models for key in model.model_fields} <= words
    examples = re.findall(r"```(toml|python)\n(# \S+\n.*?)```", GUIDE, re.DOTALL)
    assert len(examples) >= 3
    for _, text in examples:
        path = tmp_path / text.split()[1]
        path.write_text(text, encoding="utf-8")
        protocol = load_protocol(path)
        assert plan_protocol(protocol).doses[0].volume_ml > 0


@pytest.mark.parametrize("key", ["weight", "Weight_kg", "weight-kg", "weight_g", "wieght_kg", "BW"])
def test_a_weight_under_another_name_does_not_leave_doses_to_the_rigs(cli, key):
    done = cli("run", "rat-dose-response", "--dry-run", "--subject", f"{key}=0.45")
    assert (done.code, "weight_kg=NUMBER" in done.err) == (2, True)
    with pytest.raises(InputError, match="weight_kg=NUMBER"):
        rig_for(load_protocol("rat-dose-response"), None, {key: 0.45})


@pytest.mark.parametrize(
    "pairs", [["height=9", "height_cm=9", "heart_weight_g=1"], ["weight_g=450", "weight_kg=0.45"]]
)
def test_other_details_are_not_taken_for_the_weight(cli, pairs):
    flags = [part for pair in pairs for part in ("--subject", pair)]
    assert cli("run", "rat-dose-response", "--dry-run", *flags).code == 0


@pytest.mark.parametrize(("limit", "is_beyond"), [("max = 110", True), ("max = 130", False)])
def test_a_target_that_a_guard_forbids_gets_a_warning(tmp_path, limit, is_beyond):
    rates = ", ".join(f'{key}_rate = "1 ug/kg/min"' for key in ("start", "min", "max"))
    table = (
        f'titrate = "phenylephrine", watch = "abp.mean_mmhg", target = 120, effect = "raises", '
        f'{rates}, every = "1 min", timeout = "5 min", on_limit = "ask"'
    )
    path = write(tmp_path, table, top=f'guards = [{{ watch = "abp.mean_mmhg", {limit} }}]')
    warnings = plan_protocol(load_protocol(path), small_rig(tmp_path)).warnings
    assert any("outside the guard" in warning for warning in warnings) == is_beyond


def test_a_plan_takes_names_and_a_subject_as_a_run_does():
    light, heavy = (
        plan_protocol("dog-pulmonary", "sim-dog", subject={"weight_kg": kg}) for kg in (10, 15)
    )
    assert heavy.doses[0].volume_ml == pytest.approx(1.5 * light.doses[0].volume_ml, rel=0.01)


@pytest.mark.parametrize(
    ("pair", "remedy"),
    [
        *((f"{key}=R7", "id=NAME") for key in ("ID", "Id", "subject_id", "subject", "rat-id")),
        *((f"{key}=250", "weight_kg=") for key in ("weight_grams", "grams", "Rat weight (g)")),
    ],
)
def test_no_dose_is_planned_on_a_detail_that_was_meant_as_the_id_or_weight(cli, pair, remedy):
    for command in (
        ["run", "rat-dose-response", "--dry-run"],
        ["bench", "--protocol", "rat-dose-response"],
    ):
        done = cli(*command, "--subject", pair)
        assert (done.code, remedy in done.err) == (2, True)
    assert cli("run", "fetal-observation", "--dry-run", "--subject", pair).code == 0


def test_such_a_detail_in_a_rig_gets_a_warning(tmp_path):
    rig = small_rig(tmp_path, "subject.ID = 'D7'\nsubject.weight_g = 10000\nsubject.grams = 9000")
    warnings = plan_protocol(protocol_of([Wait("1 s")]), rig).warnings
    assert [text.split("'")[-2] for text in warnings if "Doses go by" in text] == ["ID", "grams"]


def test_a_weight_that_the_species_cannot_have_is_refused_unless_the_protocol_allows_it():
    protocol, rig = protocol_of([Wait("1 s")]), load_rig("sim-mouse")
    with pytest.raises(InputError, match=r"'mouse' weighs 0.005 to 0.1 kg.*give 0.025\."):
        plan_protocol(protocol, rig, subject={"weight_kg": 25})
    own_range = replace(protocol, weight_range_kg=(0.001, 0.004))
    assert plan_protocol(own_range, rig, subject={"weight_kg": 0.002}).weight_kg == 0.002
    assert plan_protocol(replace(protocol, drugs={}), rig, subject={"weight_kg": 25}).steps


def test_a_profile_without_weights_still_doses_with_a_warning(tmp_path):
    assert all(load_species(name).weight_range_kg for name in shipped("species"))
    profile = shipped("species")["dog"].read_text(encoding="utf-8").partition("weight_range")[0]
    (tmp_path / "own.toml").write_text(profile, encoding="utf-8")
    rig = small_rig(tmp_path).edited(["simulation", "physiology"], "dog")
    plan = plan_protocol(protocol_of([Wait("1 s")]), rig.edited(["species"], "own.toml"))
    assert "Nothing checks the weight" in plan.warnings[0]
