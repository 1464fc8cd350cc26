"""Each page's examples run in order, in one empty folder, as a reader would type them.

An input that no earlier example wrote comes from `support.stand_ins`. Real time is virtual, and a
batch stays in this process.
"""

import json
import re
import shlex
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest

from hemobench import load_protocol, load_rig, load_species, plan_protocol
from hemobench.acquisition.formats.pictures.axes import read_axes
from hemobench.core.settings import locate
from support import stand_ins, unscripted
from support.manual import PAGES, ROOT, find_command


@dataclass(frozen=True)
class Exempt:
    """Commands that cannot run as written. They are parsed, unless one of these gets further."""

    pattern: str
    reason: str
    runs_with: str = ""
    stops_at: str = ""


EXEMPT = [
    Exempt(r"python3? -m venv|pip install", "installs"),
    Exempt(r"(python -m )?pytest|ruff|mypy|lint-imports|\.ci/run", "checks this repository"),
    Exempt(r"python (-m )?benchmarks", "is a benchmark"),
    Exempt(r"(srun )?dask|hemobench batch .*--scheduler", "needs a cluster"),
    Exempt(r"hemobench demo", "is long, and tests/demo runs it"),
    Exempt(r"hemobench twins", "serves until Ctrl-C"),
    Exempt(r"hemobench (bench|replay)", "is full-screen", stops_at="needs a terminal"),
    Exempt(r"hemobench (attach|stop)", "needs a running bench", stops_at="No bench of yours"),
    Exempt(r"hemobench doctor .*--loopback", "needs a typed yes", runs_with="--yes"),
    Exempt(r"hemobench run (?!.*--dry-run)", "takes many minutes", runs_with="--dry-run"),
]
ONLY_SHOWN = {
    "text": "is no code",
    "csv": "is read as a stand-in",
    "matlab": "needs MATLAB",
    "cpp": "needs a board",
}

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# Parts of a rig are tried at the end of this one, where loose keys belong to a transducer.
RIG_START = locate("rigs", "sim-dog-split").read_text(encoding="utf-8") + (
    '\n[pressure.last]\ndevice = "daq"\ninput = "ai15"\nmmhg_per_v = 100\n'
)


@pytest.mark.parametrize("page", [page for page in PAGES if page.blocks], ids=str)
def test_the_examples_work(page, desk, store, cli):
    for block in page.blocks:
        if block.file_name:
            Path(block.file_name).write_text(block.text, encoding="utf-8")
        if block.language == "sh":
            for words in block.commands:
                run_command(words, store, cli)
        elif block.language == "python":
            run_python(block, page, store)
        elif block.language == "toml":
            load_toml(block)
        elif block.language == "json":
            json.loads(block.text)
        else:
            assert block.language in ONLY_SHOWN, f"Name the language at {page}:{block.line}."
    if page.path.name == "unscripted.md":
        unscripted.check_results()


def test_every_exemption_is_needed():
    blocks = [block for page in PAGES for block in page.blocks if block.language == "sh"]
    assert {exemption_of(words) for block in blocks for words in block.commands} >= set(EXEMPT)


def exemption_of(words):
    return next((each for each in EXEMPT if re.match(each.pattern, " ".join(words))), None)


def run_command(words, store, cli):
    exempt = exemption_of(words)
    if exempt and not (exempt.runs_with or exempt.stops_at):
        parse_command(words)
        return
    assert words[0] == "hemobench", f"Add `{shlex.join(words)}` to EXEMPT, with the reason."
    supply_inputs(" ".join(words), store)
    outcome = cli(*words[1:], *(exempt.runs_with.split() if exempt else ()))
    if exempt and exempt.stops_at:
        assert exempt.stops_at in outcome.err, shlex.join(words)
    else:
        assert outcome.code == 0, f"{shlex.join(words)}\n{outcome.out}\n{outcome.err}"
    if words[1] == "init":
        for path in Path().glob("*.toml"):
            stand_ins.simulate_template(path)


def run_python(block, page, store):
    supply_inputs(" ".join(line for line in block.text.splitlines() if '"' in line), store)
    # The blank lines make a traceback point into the page.
    code = compile("\n" * block.line + block.text, page.path, "exec")
    exec(code, {"__name__": "__main__"})
    if block.file_name:
        check_protocol(block.file_name)


def supply_inputs(text, store):
    written = re.findall(r'--out (\S+)|\b(?:record|run_protocol)\([^,]+, "(.+?)"', text)
    outputs = {name for names in written for name in names}
    for name in sorted(set(re.split(r'[\s"]', text)) & set(stand_ins.MAKERS) - outputs):
        if not Path(name).exists():
            stand_ins.supply(name, store)


def load_toml(block):
    keys, path = tomllib.loads(block.text), Path("example.toml")
    is_whole = keys.keys() & {"steps", "refractory_s", "species", "left_px"}
    path.write_text(block.text if is_whole else RIG_START + block.text, encoding="utf-8")
    if "steps" in keys:
        check_protocol(path)
    elif "refractory_s" in keys:
        load_species(path)
    elif "left_px" in keys:
        read_axes(path)
    elif "project" not in keys:
        load_rig(path)


def check_protocol(path):
    protocol = load_protocol(path)
    assert plan_protocol(protocol, load_rig(protocol.rig)).steps


def parse_command(words):
    match [word for word in words if word not in ("srun", "&")]:
        case ["hemobench", *arguments]:
            command, left = find_command(arguments)
            command.make_context("hemobench", left)
        case ["dask", name, *arguments]:
            dask = pytest.importorskip(f"distributed.cli.dask_{name}")
            dask.main.make_parser(dask.main.context_class(dask.main)).parse_args(arguments)
        case ["pip", "install", *_, target] if extras := re.search(r"\[(.+)\]", target):
            assert set(extras[1].split(",")) <= set(PROJECT["optional-dependencies"])
        case ["python", "-m", module, *parts] if module.startswith("benchmarks"):
            path = ROOT / module.replace(".", "/")
            files = [path / f"{part}.py" for part in parts or ["__main__"]]
            assert all(map(Path.exists, files if path.is_dir() else [path.with_suffix(".py")]))
        case others:
            assert all((ROOT / word).exists() for word in others if "/" in word), words
