import json
import tomllib
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.acquisition.edits import EditFile, Note
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.formats.pictures.axes import read_axes
from hemobench.acquisition.protocol.loading import load_protocol
from hemobench.analysis.biometry.model import BiometryModel
from hemobench.analysis.pap.calibration import PapCalibration
from hemobench.core.errors import InputError
from hemobench.core.limits import check_text
from hemobench.core.settings import parse_toml, shipped
from hemobench.core.species import load_species
from hemobench.core.toml_editing import with_value
from hemobench.instruments.rig import load_rig
from hemobench.instruments.subject.physiology import load_physiology

RIG = shipped("rigs")["sim-dog"].read_text(encoding="utf-8")
DEEP, LONG = "limit is 32 levels", "limit is 100 digits"
BEYOND_TOML = {
    "a long key": ("a" + ".a" * 40_000 + " = 1", f"line 1.*{DEEP}"),
    "a long quoted key": ("'a'" + ' . "a"' * 40_000 + " = 1", f"line 1.*{DEEP}"),
    "a long heading": ("\n[a" + ".a" * 400 + "]", f"line 2.*{DEEP}"),
    "inline tables": ("a = " + "{a = " * 400 + "1" + "}" * 400, DEEP),
    "lists": ("a = " + "[" * 400 + "]" * 400, DEEP),
    "levels that add up": ("a = " + ("{a" + ".a" * 20 + " = ") * 20 + "1" + "}" * 20, DEEP),
    "an integer": ("a = " + "9" * 5000, LONG),
    "a negative one": ("a = -" + "9_9" * 2000, LONG),
    "a hexadecimal one": ("a = 0x" + "f" * 5000, LONG),
    "decimals": ("a = 1." + "9" * 5000, LONG),
    "many values": ("a = [" + "1," * 100_000 + "]", "limit is 100000"),
    "many tables": ("".join(f"[k{n}{'.a' * 30}]\n" for n in range(4000)), "limit is 100000"),
    "many dots": ("".join(f"a.b.k{n} = 1\n" for n in range(501)), "limit is 1000 dots"),
}
BEYOND_JSON = {
    "tables": ('{"a":' * 400 + "1" + "}" * 400, DEEP),
    "lists": ("[" * 100_000, DEEP),
    "an integer": ('{"a": ' + "9" * 5000 + "}", LONG),
    "many values": ("[" + "{}," * 100_000 + "{}]", "limit is 100000"),
    "a large file": ("{}" + " " * (1 << 25), "over 32 MB"),
}


def written(folder, text):
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    return folder / "mine.toml"


@pytest.mark.parametrize("case", BEYOND_TOML)
def test_every_reader_of_toml_names_the_limit(tmp_path, case):
    text, limit = BEYOND_TOML[case]
    for load in (load_rig, load_protocol, load_species, load_physiology, read_axes):
        with pytest.raises(InputError, match=limit):
            load(written(tmp_path, text))


@pytest.mark.parametrize("case", [case for case in BEYOND_TOML if case != "levels that add up"])
def test_the_costly_is_refused_before_it_is_parsed(monkeypatch, case):
    text, limit = BEYOND_TOML[case]
    monkeypatch.delattr(tomllib, "loads")
    monkeypatch.delattr(tomlkit, "parse")
    with pytest.raises(InputError, match=limit):
        parse_toml(text, Path("mine.toml"))
    with pytest.raises(InputError, match=limit):
        with_value(text, ["b"], 1)


@pytest.mark.parametrize("case", BEYOND_JSON)
def test_a_reader_of_json_names_the_limit(tmp_path, case):
    text, limit = BEYOND_JSON[case]
    for saved in (PapCalibration, BiometryModel):
        with pytest.raises(InputError, match=limit):
            saved.load(written(tmp_path, text))


def nested(levels):
    return [nested(levels - 1)] if levels else 1


@pytest.mark.parametrize(
    ("keys", "value", "limit"),
    [(["a"] * 40_000, 1, DEEP), (["a"], nested(400), DEEP), (["a"], 10**5000, LONG)],
    ids=["keys", "lists", "integer"],
)
def test_an_edit_beyond_a_limit_is_refused(keys, value, limit):
    with pytest.raises(InputError, match=limit):
        load_rig("sim-dog").edited(["subject", *keys], value)


def test_a_flag_of_many_digits_gets_a_short_refusal(cli, tmp_path):
    weight = "weight_kg=" + "9" * 5000
    outcome = cli("record", "sim-dog", "--out", tmp_path / "a.h5", "--subject", weight)
    assert (outcome.code, "weight_kg" in outcome.err) == (2, True)
    assert len(outcome.err) < 1000


def test_a_rig_at_the_limits_loads_and_can_be_edited(tmp_path):
    details = f"tag = {'9' * 100}\nlists = {nested(30)}\n{'a.' * 30}b = 1\n"
    rig = load_rig(written(tmp_path, RIG.replace("[subject]\n", f"[subject]\n{details}")))
    subject = rig.with_subject({"id": "R7"}).subject
    assert (subject["id"], subject["tag"], subject["lists"]) == ("R7", 10**100 - 1, nested(30))


def test_the_longest_protocol_and_a_dozen_repeats_within_repeats_load(tmp_path):
    step = '[[steps]]\nuntil = "heart_rate"\nabove = 1.5\ntimeout = "9 s"\non_timeout = "ask"\n'
    assert len(load_protocol(written(tmp_path, step * 10_000)).listed_steps) == 10_000
    repeats = "".join(f"[[steps{'.steps' * n}]]\nrepeat = 2\n" for n in range(12))
    text = f'{repeats}[[steps{".steps" * 12}]]\nwait = "1 s"'
    assert len(load_protocol(written(tmp_path, text)).listed_steps) == 2**12


PIECES = ["[" * 40, "]" * 40, "{" * 40, "a." * 40 + "a", "9" * 200, *"\"'\\#\n=", '"""', "'''"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_strings_and_comments_neither_count_nor_hide_what_follows(content):
    forms = [f"a = {quote}{content}{quote}" for quote in ('"', "'", '"""', "'''")]
    forms += [f"a = {json.dumps(content)}", f"{json.dumps(content)} = ''", f"a = '' # {content}"]
    for text in forms:
        try:
            (value,) = tomllib.loads(text).values()
        except ValueError:
            continue
        assert isinstance(value, str)
        check_text(text, "mine.toml")
        with pytest.raises(InputError, match=LONG):
            check_text(f"{text}\nb = {'9' * 101}", "mine.toml")


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_rig, "".join(f"key{n} = 1\n" for n in range(5000))),
        (load_rig, "faults = [" + "{}," * 5000 + f"]\n{RIG}"),
        (load_rig, RIG + "".join(f"[devices.d{n}]\ndriver = 'x'\n" for n in range(5000))),
        (load_protocol, "[[steps]]\nwiat = 1\n" * 5000),
    ],
    ids=["keys", "faults", "devices", "steps"],
)
def test_only_the_first_of_thousands_of_mistakes_are_listed(tmp_path, load, text):
    with pytest.raises(InputError) as caught:
        load(written(tmp_path, text))
    assert str(caught.value).split("\n")[10:] == ["These are only the first 10 mistakes."]


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        (RIG.replace('"dog"', f'"{"x" * 100_000}"'), f"{list(shipped('species'))[-1]}."),
        (RIG.replace("gain = 1000", f'gain = "{"x" * 100_000}"'), "as a number."),
        (f"{'x' * 100_000} = 1\n{RIG}", "faults."),
        (f"[{'x' * 100_000}]\n" * 2, "single quotes."),
    ],
    ids=["file", "value", "key", "heading"],
)
def test_a_long_mistake_is_shortened_and_keeps_its_remedy(tmp_path, text, ending):
    with pytest.raises(InputError) as caught:
        load_rig(written(tmp_path, text))
    assert len(str(caught.value)) <= 1000
    assert str(caught.value).endswith(ending)


def test_the_most_edits_load_and_one_more_leaves_them_readable(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,ecg\n0,1\n1,2\n2,3\n", encoding="utf-8")
    move = {"kind": "move", "channel": "ecg", "beat_s": 1.5, "landmark": "r_s", "time_s": 1.5}
    with open_recording(tmp_path / "a.csv") as recording:
        edits = EditFile(recording)
        edits.add(Note(1.0, "first"))
        text = json.dumps(json.loads(edits.path.read_bytes()) | {"edits": [move] * 100_000})
        edits.path.write_text(text, encoding="utf-8")
        with pytest.raises(InputError, match=r"The edit: .*at most 100000 items"):
            edits.add(Note(1.0, "one more"))
    assert edits.path.read_text(encoding="utf-8") == text
