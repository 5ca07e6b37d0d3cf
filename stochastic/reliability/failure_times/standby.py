"""The formulas of standby gates: who gets each spare, when it wakes, and when the gate runs out.

A gate keeps the times at which its k units in use fail. It asks for each spare in turn at the earliest of them. If it
gets the spare, that time becomes the spare's own failure time; a spare that has failed already changes nothing. Of the
gates that share a spare, the one that asks first gets it, and in a tie the one that comes first in the model.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from stochastic.core.gates.dynamic import Standby
from stochastic.core.ordering import reach
from stochastic.reliability.failure_times import lives
from stochastic.reliability.failure_times.formulas import NEVER, ZERO, Graph
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import Model

Later = Callable[[object, Callable[[], int]], int]  # the variable for a key, and how to define it when its turn comes


class _Course(NamedTuple):
    failure: int
    bids: dict[str, int]  # for each spare, when the gate would take it if it were free


class Standbys:
    """`failure` gives the variable for the time at which any copy or gate fails."""

    def __init__(self, model: Model, graph: Graph, failure: Callable[[str], int], later: Later) -> None:
        self._model, self._graph, self._failure, self._later = model, graph, failure, later
        self._gates = {gate.name: gate for gate in model.gates if isinstance(gate, Standby)}
        self._users, self._wakers = dynamics.standbys_using(model), dynamics.wakers(model)
        self._starters: dict[str, list[str]] = {}  # the gates that have a unit in use from the start
        for gate in self._gates.values():
            for unit in gate.inputs[: gate.k]:
                self._starters.setdefault(unit, []).append(gate.name)
        self._inputs = model.feeds
        self._readers: dict[str, set[str | None]] = {}  # None stands for a dependency or a restriction
        for reader, names in self._inputs.items():
            for name in names:
                self._readers.setdefault(name, set()).add(reader)
        watched = [each.trigger for each in model.dependencies]
        for name in watched + [name for each in model.restrictions for name in each.members]:
            self._readers.setdefault(name, set()).add(None)
        self._courses: dict[str, _Course] = {}
        self._earlier_bids: dict[str, dict[str | None, int]] = {}

    def failure_of(self, gate: Standby) -> int:
        return self._course(gate).failure

    def waking(self, name: str) -> int:
        """When a copy or gate stops being dormant."""
        units = self._wakers.get(name)
        if units is None:
            return ZERO
        return self._graph.earliest(*(self._later(("in use", unit), partial(self._in_use, unit)) for unit in units))

    def _in_use(self, unit: str) -> int:
        """When a unit is first in use by a gate that is awake."""
        graph = self._graph
        if unit in self._starters:
            time = graph.earliest(*map(self.waking, self._starters[unit]))
        elif not any(user in self._wakers for user in self._users[unit]):
            time = self._bids_before(unit)[None]
        else:
            bids = {user: self._bid(user, unit) for user in self._users[unit]}
            taken = {user: self._if_free(user, unit, bid, bid, NEVER) for user, bid in bids.items()}
            time = graph.earliest(*(graph.latest(time, self.waking(user)) for user, time in taken.items()))
        # A unit that has failed by then is not woken. Saying so makes a cycle, so it is said only where it can show.
        if time != ZERO and self._is_seen_from_outside(unit):
            return graph.if_no_later(self._failure(unit), time, NEVER, time)
        return time

    def _is_seen_from_outside(self, unit: str) -> bool:
        """Whether anything but the unit's own failure can depend on its waking."""
        inside = reach(self._inputs, [unit])
        if any(reader is not None and reader not in self._gates for reader in self._readers[unit]):
            return True
        return any(not self._readers[name] <= inside for name in inside - {unit})

    def _bid(self, user: str, unit: str) -> int:
        return self._later(("bid", user, unit), lambda: self._course(self._gates[user]).bids[unit])

    def _bids_before(self, unit: str) -> dict[str | None, int]:
        """For each gate that lists a spare, the earliest bid of the gates before it. Under None, that of all."""
        if unit not in self._earlier_bids:
            users = self._users[unit]
            earliest = accumulate((self._bid(user, unit) for user in users), self._graph.earliest, initial=NEVER)
            self._earlier_bids[unit] = dict(zip([*users, None], earliest, strict=True))
        return self._earlier_bids[unit]

    def _if_free(self, user: str, unit: str, asked: int, then: int, otherwise: int) -> int:
        """`then` where no rival has the spare when this gate asks for it."""
        if len(self._users[unit]) == 1:
            return then
        graph, bids = self._graph, self._bids_before(unit)
        if user != self._users[unit][-1]:
            then = graph.if_no_later(asked, bids[None], then, otherwise)
        return then if bids[user] == NEVER else graph.if_no_later(bids[user], asked, otherwise, then)

    def _course(self, gate: Standby) -> _Course:
        if gate.name in self._courses:
            return self._courses[gate.name]
        graph, bids = self._graph, {}
        spares = [unit for unit in gate.inputs[gate.k :] if unit not in self._starters]
        in_use: list[int] = []  # failure times in ascending order; only the first few can ever be the earliest
        for unit in gate.inputs[: gate.k]:
            in_use = self._inserted(in_use, self._failure(unit))[: len(spares) + 1]
        stuck = NEVER  # when a switching failed
        for unit in spares:
            needed, fails = in_use[0], self._failure(unit)
            asked = needed if stuck == NEVER else graph.if_no_later(NEVER, stuck, needed, NEVER)
            hazard = lives.draw(graph, f"switch of {gate.name} to {unit}")
            odds = (gate.switch_failure, 1 - gate.switch_failure)
            bids[unit] = lives.chance(graph, hazard, *odds, NEVER, asked)
            # The switch is tried only for a spare that is free and sound.
            tried = graph.if_no_later(fails, asked, NEVER, self._if_free(gate.name, unit, asked, asked, NEVER))
            stuck = graph.earliest(stuck, lives.chance(graph, hazard, *odds, tried, NEVER))
            # After a failed switching this time is never used, since the gate has failed by then.
            replaced = self._if_free(gate.name, unit, needed, graph.latest(needed, fails), needed)
            in_use = self._inserted(in_use[1:], replaced)
        self._courses[gate.name] = _Course(graph.earliest(in_use[0], stuck), bids)
        return self._courses[gate.name]

    def _inserted(self, ascending: list[int], time: int) -> list[int]:
        merged = []
        for other in ascending:
            merged.append(self._graph.earliest(other, time))
            time = self._graph.latest(other, time)
        return [*merged, time]
