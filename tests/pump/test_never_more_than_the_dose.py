"""Seeded sequences of keys and mishaps. The twin's plunger is the truth."""

import random
from contextlib import ExitStack

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from hemobench.acquisition.protocol.dosing import Doser
from hemobench.acquisition.protocol.lanes import Lanes
from hemobench.acquisition.protocol.prescribing import Order, Solution
from hemobench.core.errors import InputError
from hemobench.instruments.rig.drivers import pump_drivers
from hemobench.protocols import Drug, Guard, Infuse, Ladder
from support.protocols import DRUG, protocol_of, session, small_rig
from support.pump import START, STOP, SWITCHES, joined

FATES = ["unsent", "unanswered", "garbled", "late"]
EXACT = 1 + 1e-9
# The largest dose in ml, the seconds that it takes, and the syringe's bore and volume.
SIZES = [
    (0.001, 7, 4.61, 1),
    (0.14, 7, 14.43, 10),
    (0.9, 7, 14.43, 10),
    (6, 14, 26.59, 60),
    (60, 140, 26.59, 60),
]


class Dosing(RuleBasedStateMachine):
    """The doser and the real driver, with every kind of bad luck between them and the twin."""

    def __init__(self, driver):
        super().__init__()
        self.driver = driver

    @initialize(
        size=st.sampled_from(SIZES),
        switches=st.fixed_dictionaries({k: st.sampled_from(v) for k, v in SWITCHES.items()}),
    )
    def load(self, size, switches):
        keys = {"driver": self.driver} | ({"twin": switches} if self.driver == "harvard" else {})
        self.dose_ml, self.dose_s, bore_mm, syringe_ml = size
        self.limit_ml = 2.2 * self.dose_ml
        syringe = {"syringe_diameter_mm": bore_mm, "syringe_ml": syringe_ml}
        self.stack = ExitStack()
        self.bench = bench = self.stack.enter_context(joined(syringe=syringe, **keys))
        bench.pump.open()
        limits = Drug(max_rate="30 ml/min", max_total=f"{self.limit_ml:f} ml")
        self.solution = Solution(DRUG, None, limits.max_rate, limits.max_total, None)
        self.doser = Doser(
            Lanes(bench.clock).add(bench.pump),
            bench.clock,
            lambda *_, **__: None,
            lambda cause: None,
            lambda solution: 0.0,
        )
        self.doser.loaded = self.solution
        self.ordered_ml = self.unseen_ml = 0.0
        self.paused = False

    def teardown(self):
        if not hasattr(self, "doser"):
            return
        self.doser.end("aborted")
        self.stack.close()
        self.bench.clock.sleep(4)
        assert self.bench.twin.stopped_s is not None
        self.nothing_is_given_that_is_not_counted_and_ordered()

    @precondition(lambda self: not self.doser.infusion)
    @rule(share=st.sampled_from([0.15, 0.4, 1]), start=st.sampled_from(["", *FATES]))
    def order(self, share, start):
        rate_ml_min = 60 * self.dose_ml / self.dose_s
        order = Order(self.solution, rate_ml_min, share * self.dose_ml, (rate_ml_min,) * 2)
        try:
            self.doser.begin(order)
        except InputError:
            assert self.doser.counted_ml[DRUG] + order.volume_ml > 2.2 * self.dose_ml
        else:
            self.ordered_ml = self.bench.twin.delivered_ml + self.unstopped_ml + order.volume_ml
            self.bench.line.once(start, START)
            self.let_time_pass(1, 0.2)

    @property
    def unstopped_ml(self):
        """What an earlier run that could not be reached may still give before its watchdog acts."""
        return 4 * self.dose_ml / self.dose_s if self.bench.twin.stopped_s is None else 0.0

    @rule()
    def let_the_dose_run(self):
        self.let_time_pass(self.dose_s // 2 + 1, 2)

    @precondition(lambda self: "RUN" in self.bench.line.sent)
    @rule(keyed=st.lists(st.sampled_from([None, 0.3, 0.95]), min_size=1, max_size=3))
    def start_by_hand_while_the_link_is_lost(self, keyed):
        """A target is a share of the pump's four digits, so two of them roll its total over.

        What is keyed in cannot be prevented. It must be counted, and come off all later doses.
        """
        twin, line = self.bench.twin, self.bench.line
        for target in keyed:
            self.settle_with_a_sound_link()
            before_ml, line.fate = twin.delivered_ml, lambda _: "unsent"
            self.let_time_pass(1, 6)
            is_in_ul = twin._commands.carry_out("VOL").endswith("UL")
            if target and is_in_ul:
                twin.key_in(f"VOL{target * 10_000:.0f}")
            twin.press_start_stop()
            self.bench.clock.sleep(1e6)
            by_hand_ml = twin.delivered_ml - before_ml
            assert (target and is_in_ul) or by_hand_ml <= (1e-6 if is_in_ul else 1e-3) * 1.001
            twin.key_in("VOL0.001")
            self.settle_with_a_sound_link()
            # The smallest target may be below the last digit of the pump's total.
            self.unseen_ml += 0.0 if target and is_in_ul else by_hand_ml
            self.ordered_ml += by_hand_ml
            self.limit_ml = max(self.limit_ml, self.doser.counted_ml[DRUG])

    @precondition(lambda self: "irun" in self.bench.line.sent)
    @rule(share=st.sampled_from([None, 0.3, 0.95]))
    def key_in_a_target_while_the_link_is_lost(self, share):
        twin, line = self.bench.twin, self.bench.line
        self.settle_with_a_sound_link()
        before_ml, line.fate = twin.delivered_ml, lambda _: "unsent"
        self.let_time_pass(1, 6)
        if share:
            twin.key_in(f"tvolume {share * self.dose_ml:f} ml")
        twin.press_start_stop()
        self.bench.clock.sleep(1e4)
        by_hand_ml = twin.delivered_ml - before_ml
        assert share or by_hand_ml <= 1.001e-6
        twin.key_in("tvolume 1 nl")
        self.settle_with_a_sound_link()
        self.unseen_ml += 0.0 if share else by_hand_ml
        self.ordered_ml += by_hand_ml
        self.limit_ml = max(self.limit_ml, self.doser.counted_ml[DRUG])

    def settle_with_a_sound_link(self):
        self.bench.line.fate = lambda _: ""
        self.doser.end("aborted")
        self.let_time_pass(8, 1)

    @rule(turns=st.integers(1, 6), seconds=st.sampled_from([0.1, 0.5, 0.5, 2, 6]))
    def let_time_pass(self, turns, seconds):
        for _ in range(turns):
            self.doser.service(lambda: not self.paused)
            self.bench.clock.sleep(seconds)

    @rule(paused=st.booleans())
    def pause_or_resume(self, paused):
        self.paused = paused
        self.doser.service(lambda: not paused)

    @precondition(lambda self: self.doser.flowing)
    @rule()
    def abort(self):
        self.doser.end("aborted")

    @rule(
        fate=st.sampled_from(FATES),
        command=st.sampled_from(["", START, STOP, ("DIS", "ivolume"), ("VOL", "tvolume")]),
    )
    def lose_one(self, fate, command):
        self.bench.line.once(fate, command)

    @rule(seed=st.integers(0, 99), share=st.sampled_from([0, 0, 0.1, 0.4, 1]))
    def lose_many(self, seed, share):
        luck = random.Random(seed)
        self.bench.line.fate = lambda _: luck.choice(FATES) if luck.random() < share else ""

    @rule(mishap=st.sampled_from(["reset", "stall"]), unheard=st.booleans())
    def suffer(self, mishap, unheard):
        self.bench.twin.suffer(mishap)
        if unheard:
            self.bench.twin.transmit()
            self.bench.line.once("unanswered")

    @invariant()
    def nothing_is_given_that_is_not_counted_and_ordered(self):
        delivered_ml = self.bench.twin.delivered_ml
        assert delivered_ml <= self.doser.counted_ml[DRUG] * EXACT + self.unseen_ml + 1e-12
        assert delivered_ml <= self.ordered_ml * EXACT
        assert self.doser.counted_ml[DRUG] <= self.limit_ml * EXACT


@pytest.mark.parametrize("driver", pump_drivers())
def test_dosing(driver):
    # A pump without a checksum takes several times as many exchanges. Shrinking takes minutes.
    limits = settings(
        max_examples=100 if driver == "ne1000" else 50,
        stateful_step_count=40,
        phases=[Phase.generate],
    )
    run_state_machine_as_test(lambda: Dosing(driver), settings=limits)


def run_with_bad_luck(seed, rig):
    """A whole protocol whose doses add up to exactly its limit of 0.5 ml."""
    luck = random.Random(seed)
    steps = [
        Infuse(DRUG, dose="2 ug/kg", duration="10 s"),
        Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="10 s"),
    ]
    protocol = protocol_of(steps, Guard(watch="abp.mean_mmhg", min=50), max_total="5 ug/kg")
    with session(protocol, seed=seed, rig=rig) as running:
        twin, controls = running.twin, running.runner.controls
        happenings = {
            controls.pause: 3,
            controls.resume: 25,
            controls.confirm: 25,
            controls.skip: 0.2,
            controls.stop_infusion: 0.3,
            controls.abort: 0.2,
            lambda: twin.suffer("reset"): 0.7,
            lambda: twin.suffer("stall"): 1,
            lambda: running.clock.sleep(5): 0.5,
            lambda: running.opened.apply_pressure("abp", 0): 1,
            lambda: running.opened.apply_pressure("abp", None): 8,
            lambda: None: 35,
        }

        def happen(status, _):
            assert twin.stopped_s is not None or not status.alarms or "pump" in str(status.alarms)
            # Any key just before a start calls it off, so only some starts meet one.
            if running.line.sent[-1:] not in (["VOL"], ["irate"]) or luck.random() < 0.2:
                luck.choices(list(happenings), happenings.values())[0]()

        running.line.fate = lambda _: luck.choice(FATES) if luck.random() < 0.05 else ""
        running.operator.each_turn = happen
        outcome = running.runner.run()
        running.clock.sleep(4)
    assert outcome.state != "failed", outcome.cause
    assert twin.stopped_s is not None
    assert twin.delivered_ml <= sum(dose["commanded_ml"] for dose in running.doses) * EXACT <= 0.51
    assert twin.delivered_ml <= float(outcome.given[DRUG].split()[0]) / 10 + 1e-4
    assert all(dose["delivered_ml"] <= dose["commanded_ml"] * EXACT for dose in running.doses)
    return running


@pytest.mark.parametrize("driver", pump_drivers())
def test_whole_protocols_with_bad_luck(driver, tmp_path):
    rig = small_rig(tmp_path).edited(["pump", "driver"], driver)
    runs = [run_with_bad_luck(seed, rig) for seed in range(12 if driver == "ne1000" else 4)]
    assert sum(len(running.events("pump", action="start")) for running in runs) > 3 * len(runs)
    assert sum(len(running.events("alarm")) for running in runs) > len(runs)
