"""Each public function's docstring describes its parameters, and has an example that works."""

import ast
import importlib
import inspect
import re
import textwrap

import pytest

from hemobench import Analysis
from support import stand_ins

MODULES = [
    "hemobench",
    "hemobench.figures",
    "hemobench.protocols",
    "hemobench.rigs",
    "hemobench.drivers",
]
NOT_RUN = {
    "run_demo": "is long, and tests/demo runs it",
    "serve_serial": "needs the reader's own twin",
    "serve_tcp": "needs the reader's own twin",
}


def public_functions():
    modules = map(importlib.import_module, MODULES)
    members = {name: getattr(module, name) for module in modules for name in module.__all__}
    functions = {name: member for name, member in members.items() if inspect.isfunction(member)}
    return functions | {"Analysis": Analysis}


PUBLIC = public_functions()


def section(name, heading):
    """What is indented under a heading such as "Args:". It is empty if there is no such heading."""
    docstring = inspect.getdoc(PUBLIC[name]) or ""
    found = re.search(rf"^{heading}:\n((?:    .*\n|\n)+)", docstring + "\n", re.MULTILINE)
    return textwrap.dedent(found[1]) if found else ""


def calls_to(name, code):
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    return [call for call in calls if ast.unparse(call.func) in (name, f"hb.{name}")]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_is_described_in_order(name):
    described = re.findall(r"^(\w+): \S", section(name, "Args"), re.MULTILINE)
    assert described == list(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_what_comes_back_is_described(name):
    returns_something = inspect.signature(PUBLIC[name]).return_annotation is not None
    assert bool(section(name, "Returns")) == returns_something


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_calls_the_function_as_its_signature_allows(name):
    example = section(name, "Example")
    compile(example, name, "exec")
    calls = calls_to(name, example)
    assert calls
    for call in calls:
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        inspect.signature(PUBLIC[name]).bind(*call.args, **keywords)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NOT_RUN])
def test_the_example_runs(name, desk, store, capsys, tmp_path):
    example = section(name, "Example")
    for file_name in set(re.findall(r'"(.+?)"', example)) & set(stand_ins.MAKERS):
        stand_ins.supply(file_name, store)
    supplied = set(tmp_path.iterdir())
    capsys.readouterr()

    exec(compile(example, f"<the example of {name}>", "exec"), {"__name__": "__main__"})

    printed = capsys.readouterr().out.split()
    assert printed or set(tmp_path.iterdir()) > supplied, "It neither prints nor writes anything."
    assert "None" not in printed, "It shows a value that could not be measured."


def test_only_public_functions_are_exempt():
    assert set(NOT_RUN) <= set(PUBLIC)
