"""All that a rule was asked with at one request of a trace, found by following the trace again."""

import inspect
from typing import Any

from lossnet import _core
from lossnet._network import Network
from lossnet._rules.copies import in_python
from lossnet._rules.parameters import FIRST, Parameters
from lossnet._solving.request import core_network, core_seed
from lossnet._support.errors import InputError
from lossnet.policies import Custom


def arguments_at(
    network: Network, asked: object, seed: int, answers: list[tuple[int, int]]
) -> tuple[Any, ...]:
    """At the request that follows those with these `answers`. The network must have a rule."""
    policy, earlier, found = network._rule, iter(answers), []
    if policy is None or policy.rule is None or policy._pin() != policy:
        raise InputError("the rule of this trace is lost or has been edited: make the trace again")
    names, rule = FIRST + policy._parameters, in_python(policy.rule)
    by_keyword = Parameters.of(policy.rule).keyword_only

    def repeats(*arguments: Any) -> Any:
        answer = next(earlier, None)
        if answer is None:
            found.append(arguments)
        elif policy.memory:
            # Only the rule itself knows what it wrote to its memory.
            split = len(names) - len(by_keyword)
            rule(*arguments[:split], **dict(zip(by_keyword, arguments[split:], strict=True)))
        # None is no answer, and ends the trace.
        return answer

    kind = inspect.Parameter.POSITIONAL_ONLY
    vars(repeats)["__signature__"] = inspect.Signature([inspect.Parameter(n, kind) for n in names])
    stand_in = network.replace(policy=Custom(repeats, compile=False, memory=policy.memory))
    _, failure = _core.trace(core_network(stand_in), asked, core_seed(seed))
    if not found:
        raise InputError(f"the trace cannot be followed again: {failure}")
    return found[0]
