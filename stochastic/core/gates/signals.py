"""Builds the logic of gates on demand, by driving their rules.

It keeps a stack of its own, so a chain of any depth compiles, and only the levels that someone asks for are built.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from stochastic.core.gates.base import Gate, Request, Rule
from stochastic.core.logic import FALSE, TRUE, Logic


class Signals:
    """The literal for `signal >= level`, for any gate. `leaf` gives it for any other name."""

    def __init__(
        self, logic: Logic, gates: Iterable[Gate], tops: Mapping[str, int], leaf: Callable[[str, int], int]
    ) -> None:
        self.logic = logic
        self.gates: Mapping[str, Gate] = {gate.name: gate for gate in gates}
        self.tops = tops
        self._leaf = leaf
        self.shared: dict[str, Any] = {}
        self._known: dict[Request, int] = {}
        self._states: dict[str, Sequence[int]] = {}

    def states(self, signal: str) -> Sequence[int]:
        stack = [signal]
        while stack:
            name = stack.pop()
            if name in self._states:
                continue
            gate, top = self.gates.get(name), self.tops[name]
            if gate is None or top <= 1:
                self._states[name] = range(top + 1)
            elif missing := [x for x in gate.inputs if x not in self._states]:
                stack += [name, *missing]
            else:
                self._states[name] = gate.states([self._states[x] for x in gate.inputs], top)
        return self._states[signal]

    def at_least(self, name: str, level: int) -> int:
        # Each entry is a rule under way, with the needs and answers of the rule that waits for it.
        stack: list[tuple[Request, Rule, list[Request], list[int]]] = []
        needs: list[Request] = [(name, level)]
        answers: list[int] = []
        while True:
            if len(answers) < len(needs):
                request = needs[len(answers)]
                literal = self._lookup(request)
                if literal is None:
                    rule = self.gates[request[0]].at_least(self, request[1])
                    stack.append((request, rule, needs, answers))
                    needs, answers = next(rule), []
                else:
                    answers.append(literal)
            elif not stack:
                return answers[0]
            else:
                try:
                    needs, answers = stack[-1][1].send(answers), []
                except StopIteration as done:
                    request, _, needs, answers = stack.pop()
                    self._known[request] = done.value

    def _lookup(self, request: Request) -> int | None:
        name, level = request
        if not 0 < level <= self.tops[name]:
            return TRUE if level <= 0 else FALSE
        if request not in self._known and name not in self.gates:
            self._known[request] = self._leaf(name, level)
        return self._known.get(request)
