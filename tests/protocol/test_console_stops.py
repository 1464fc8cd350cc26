"""A line that asks for a stop is never the answer to a question."""

import pytest

from hemobench.acquisition.protocol import Controls, Prompt, Status
from hemobench.acquisition.protocol.operator import InfusionStatus
from hemobench.cli.operator import ConsoleOperator
from hemobench.protocols import Ask


@pytest.mark.parametrize(
    ("line", "stops", "answers"),
    [("stop Saline", True, False), ("stop pump", False, False), ("all is well", False, True)],
)
def test_a_line_typed_at_a_question(line, stops, answers, capsys):
    keys, controls, prompt = iter(["", f"{line}\n"]), Controls(), Prompt(Ask("Take a sample"))
    flowing = InfusionStatus("saline", "1 ml/min", True, 0.1, 1.0)
    operator = ConsoleOperator(lambda: next(keys), keyboard=True, yes=False, racing=False)
    for _ in range(2):
        operator.show(Status("asking", prompt=prompt, infusions=(flowing,)), controls)
    operator.close()
    assert (not controls.commands.empty(), prompt.answered.is_set()) == (stops, answers)
    assert ("Nothing was done" in capsys.readouterr().err) == (not stops and not answers)
