import numpy as np
import pytest

from hemobench.acquisition.formats import open_recording
from hemobench.core.errors import InputError
from hemobench.instruments.rig import load_rig
from hemobench.protocols import (
    Ask,
    Drug,
    Infuse,
    Ladder,
    Measure,
    MoveProbe,
    Note,
    Prompt,
    Protocol,
    Repeat,
    Stage,
    StopInfusion,
    Titrate,
    Until,
    Wait,
)
from support.protocols import DRUG, protocol_of, run, session

MEAN = "abp.mean_mmhg"
QUICK = "simulation.response_speed = 10\n"


def until(on_timeout="abort", timeout="60 s", **condition):
    return Until(MEAN, timeout=timeout, on_timeout=on_timeout, **condition)


def test_the_drug_acts_late_and_washes_out():
    steps = [
        Measure("6 s"),
        Infuse(DRUG, rate="5 ug/kg/min", duration="60 s", background=True),
        Measure("4 s"),
        until(above=118),
        until(stable_within="3 %", over="8 s"),
        Measure("6 s"),
        StopInfusion(),
        Measure("4 s"),
        until(near_baseline=3),
    ]
    done = run(protocol_of(steps), more="simulation.response_speed = 3")
    assert done.outcome.state == "complete"
    before, at_first, during, just_after = (e.data["values"][MEAN] for e in done.events("measure"))
    assert at_first == pytest.approx(before, abs=3)
    assert during == pytest.approx(1.3 * before, rel=0.04)
    assert just_after == pytest.approx(during, abs=4)
    assert done.events("condition")[-1].data["value"] == pytest.approx(before, abs=3)
    assert done.doses[0]["outcome"] == "stopped by the protocol"


@pytest.mark.parametrize(
    ("fallback", "answers", "state"),
    [
        ("continue", [], "complete"),
        ("abort", [], "aborted"),
        ("ask", ["Continue"], "complete"),
        ("ask", ["abort"], "aborted"),
    ],
)
def test_what_follows_a_timeout(fallback, answers, state):
    done = run(protocol_of([until(fallback, "3 s", below=10), Note("after")]), answers=answers)
    assert done.outcome.state == state
    assert bool(done.events("note")) == (state == "complete")
    assert done.events("condition", met=False)[0].time_s == pytest.approx(4, abs=1)


def test_a_pause_stops_a_wait_and_restarts_a_measurement():
    script = [(3, "pause"), (13, "resume"), (18, "pause"), (25, "resume")]
    done = run(protocol_of([Wait("5 s"), Measure("6 s")]), script)
    assert done.events("step", step="measure")[0].time_s == pytest.approx(16, abs=1)
    (span,) = (event.data for event in done.events("measure"))
    assert span["start_s"] >= 25
    assert span["end_s"] - span["start_s"] == pytest.approx(6)


def test_a_measurement_in_beats_holds_just_that_many():
    done = run(protocol_of([Measure("25 beats")]))
    (span,) = (event.data for event in done.events("measure"))
    assert len(done.opened.subject.beats(span["start_s"], span["end_s"])) == 25


def test_repeats_ladders_and_what_comes_next():
    steps = [
        Repeat(2, steps=[Stage("Rest"), Wait("1 s")]),
        Ladder(DRUG, rates=["2 ug/kg/min", "60 ul/min"], each="8 s", measure="5 s", washout="3 s"),
    ]
    done = run(protocol_of(steps), more=QUICK)
    names = ["Rest", "Rest (2)", f"{DRUG} 2 ug/kg/min", f"{DRUG} 60 ul/min"]
    assert [event.data["name"] for event in done.events("stage")] == names
    assert [e.data["number"] for e in done.events("step")] == ["1.1", "1.2", "1.1", "1.2", "2"]
    assert [event.data["stage"] for event in done.events("measure")] == names[2:]
    assert [dose["delivered_ml"] for dose in done.doses] == pytest.approx([0.02666, 0.008], 1e-3)
    assert (done.status_at(1.2).step, done.status_at(1.2).next_step) == ("Wait 1 s", "Stage: Rest")
    ends_s = [event.time_s for event in done.events("infusion", state="end")]
    assert ends_s[1] - ends_s[0] == pytest.approx(11, abs=1.1)


def test_each_change_of_drug_or_empty_syringe_is_asked_for():
    fluid = Drug(max_rate="8 ml/min", max_total="12 ml")
    six_ml = Infuse("saline", dose="6 ml", rate="8 ml/min")
    small = Infuse(DRUG, dose="1 ug/kg", duration="6 s")
    drugs = {"saline": fluid, **protocol_of([]).drugs}
    done = run(Protocol(drugs=drugs, steps=[small, small, six_ml, six_ml]))
    loads = [event.text.split("at least ")[1].split(",")[0] for event in done.events("answer")]
    assert loads == [f"2 ml of {DRUG} at 0.1 mg/ml", "10 ml of saline", "6 ml of saline"]


def test_logic_is_sent_answers_and_values_and_all_is_recorded():
    def logic():
        count = yield Ask("How many?", name="count", min=1, max=3)
        values = yield Measure("4 s", name="first look")
        yield Note(f"{count:g} at {values['heart_rate_bpm']:.0f}")

    with session(protocol_of(logic), answers=["2"]) as running:
        running.runner.run()
        running.engine.stop_recording()
        with open_recording(running.path) as recording:
            events = {event.data["kind"]: event for event in recording.events}
            assert 'yield Ask("How many?"' in recording.metadata["protocol_text"]
    assert events["note"].text.startswith(("2 at 11", "2 at 12"))
    assert (events["answer"].data["name"], events["answer"].data["value"]) == ("count", 2)
    span = events["measure"].data
    assert (span["name"], span["end_s"]) == ("first look", pytest.approx(4, abs=0.1))


def test_a_probe_is_lifted_while_it_is_moved():
    steps = [Measure("1.5 s"), MoveProbe("probe", to="aortic"), Measure("1.5 s")]
    done = run(Protocol(steps=steps), rig=load_rig("sim-rat"))
    at_s = [event.data["values"]["probe.at_s"] for event in done.events("measure")]
    assert at_s == pytest.approx([0.033, 0.02], abs=0.005)
    assert "aortic" in done.events("answer")[0].text


@pytest.mark.parametrize("typed", ["", "1,5", "nan", "inf", "151", "-1", "ten"])
def test_an_answer_that_does_not_fit_leaves_the_prompt_open(typed):
    prompt = Prompt(Ask("Volume?", name="volume", unit="ml", min=0, max=150))
    with pytest.raises(InputError):
        prompt.answer(typed)
    assert not prompt.answered.is_set()
    prompt.answer(" 50 ml")
    prompt.answer("60")
    assert prompt.value == 50


def titrate(sensitivity, **changes):
    keys = {
        "watch": MEAN,
        "target": 125,
        "effect": "raises",
        "start_rate": "1 ug/kg/min",
        "min_rate": "0.5 ug/kg/min",
        "max_rate": "12 ug/kg/min",
        "every": "12 s",
        "timeout": "2 min",
        "on_limit": "continue",
    }
    drug = changes.pop("drug", DRUG)
    limits = protocol_of([], max_total="40 ug/kg").drugs[DRUG]
    protocol = Protocol(drugs={drug: limits}, steps=[Titrate(drug, **keys | changes)])
    # The default `every` is twice the drug's onset, as 1 min would be in real time.
    more = f"simulation = {{ response_speed = 5, drug_sensitivity = {sensitivity} }}"
    return run(protocol, more=more)


def true_mean_mmhg(done, end_s):
    return done.opened.subject.pressure_mmhg("systemic", np.arange(end_s - 8, end_s, 0.002)).mean()


@pytest.mark.parametrize("sensitivity", [0.6, 1.8])
def test_titration_settles_whatever_the_sensitivity(sensitivity):
    done = titrate(sensitivity, hold="36 s", measure="8 s")
    (settled,), (span,) = done.events("condition", met=True), done.events("measure")
    assert true_mean_mmhg(done, settled.time_s) == pytest.approx(125, rel=0.05)
    assert true_mean_mmhg(done, span.data["end_s"]) == pytest.approx(125, rel=0.02)
    assert done.doses[0]["outcome"] == "complete"


def test_titration_can_lower_a_pressure():
    done = titrate(1, drug="nitroprusside", effect="lowers", target=75)
    assert true_mean_mmhg(done, done.events("condition", met=True)[0].time_s) == pytest.approx(
        75, rel=0.05
    )


@pytest.mark.parametrize(
    ("sensitivity", "changes", "limit"),
    [
        (0.1, {"start_rate": "4 ug/kg/min"}, "its max_rate"),
        (40, {}, "its min_rate"),
        (0.1, {"timeout": "24 s"}, "its timeout"),
        (0.1, {"max_dose": "0.5 ug/kg"}, "its largest dose"),
    ],
)
def test_titration_stops_at_its_limits(sensitivity, changes, limit):
    done = titrate(sensitivity, **changes, on_limit="abort")
    assert done.outcome.cause.endswith(f"stopped at {limit}")
    rates = [e.data["rate_ml_min"] for e in done.events("pump") if "rate_ml_min" in e.data]
    assert 0.05 - 1e-9 <= min(rates) <= max(rates) <= 1.2 + 1e-9
    assert done.twin.delivered_ml <= done.doses[0]["commanded_ml"] + 1e-9


def test_titration_gives_nothing_to_a_subject_that_is_past_the_target():
    done = titrate(1, target=80)
    assert "RUN" not in done.line.sent
    assert "already" in done.events("condition", met=False)[0].text
