"""A family of sets that is counted, limited and ranked without being listed.

It is a zero-suppressed diagram (Minato, 1993) in which a node may test a whole smaller family in place of one event.
So the families of independent modules join up without being copied into each other.
"""

import heapq
import math
from collections.abc import Iterator, Sequence

from stochastic.core.solver.deadline import Deadline, Unsolved

NO_SET, EMPTY_SET = 0, 1
MAX_COUNT_DIGITS = 4000  # Python refuses to print a whole number of more than 4,300 digits
_NODES_A_CHECK = 256

# A linked list, so that the beginnings of sets can share their items.
Chain = tuple[int, "Chain"] | None


class Family:
    """Nodes are numbered: the two constants, the events, and then the joins, each after its parts.

    The join (first, rest, others) holds each set of `first` united with each set of `rest`, and the sets of `others`.
    `sizes` says what each event adds to a set's order.
    """

    def __init__(self, sizes: Sequence[int], deadline: Deadline) -> None:
        self.root = NO_SET
        self._sizes, self._deadline = sizes, deadline
        self._first_join = 2 + len(sizes)
        self._joins: list[tuple[int, int, int]] = []

    def event(self, number: int) -> int:
        """The node of the one set that holds just this event."""
        return 2 + number

    def join(self, first: int, rest: int, others: int) -> int:
        if NO_SET in (first, rest):
            return others
        self._joins.append((first, rest, others))
        return self._first_join + len(self._joins) - 1

    def count(self) -> int:
        counts = [0] + [1] * (self._first_join - 1)
        for first, rest, others in self._each_join():
            counts.append(counts[first] * counts[rest] + counts[others])
        return counts[self.root]

    def count_by_order(self) -> list[int]:
        """The number of sets of each order, from order 0 to the highest.

        A node's counts are the digits of one whole number, in a base too large for any carry. Multiplying two such
        numbers then combines every order of one with every order of the other. The digits start at the lowest order.
        """
        bits = self.count().bit_length()
        if not bits:
            return []
        if bits * math.log10(2) > MAX_COUNT_DIGITS:
            raise Unsolved(f"the number of sets has more than the limit of {MAX_COUNT_DIGITS:,} digits")
        lowest, digits = [0, 0, *self._sizes], [0] + [1] * (self._first_join - 1)
        for first, rest, others in self._each_join():
            low, number = lowest[first] + lowest[rest], digits[first] * digits[rest]
            if others != NO_SET:
                least = min(low, lowest[others])
                number = (number << bits * (low - least)) + (digits[others] << bits * (lowest[others] - least))
                low = least
            lowest.append(low)
            digits.append(number)
        number = digits[self.root]
        counts = [(number >> shift) % 2**bits for shift in range(0, number.bit_length(), bits)]
        return [0] * lowest[self.root] + counts

    def up_to(self, max_order: int) -> "Family":
        """The sets of at most this order. Each node is split into one for each order."""
        smaller = Family(self._sizes, self._deadline)
        by_order: list[dict[int, int]] = [{}, {0: EMPTY_SET}]
        by_order += [{size: self.event(number)} for number, size in enumerate(self._sizes)]
        for first, rest, others in self._each_join():
            parts = dict(by_order[others])
            for first_order, first_part in by_order[first].items():
                for rest_order, rest_part in by_order[rest].items():
                    order = first_order + rest_order
                    if order <= max_order:
                        parts[order] = smaller.join(first_part, rest_part, parts.get(order, NO_SET))
            by_order.append(parts)
        for part in by_order[self.root].values():
            smaller.root = smaller.join(part, EMPTY_SET, smaller.root)
        return smaller

    def cheapest(self, costs: Sequence[int], limit: int) -> Iterator[list[int]]:
        """Up to `limit` sets, by the rising sum of their events' costs.

        A set is completed by taking the cheaper way at each join. The other way goes into a queue, with the cost of
        the cheapest set that it leads to, and the next set starts from the head of that queue (Lawler, 1972).
        """
        least: list[float] = [math.inf, 0, *costs]
        for first, rest, others in self._each_join():
            least.append(min(least[first] + least[rest], least[others]))
        # An entry is (cost, serial number, the nodes still to choose from, the events chosen).
        queue: list[tuple[float, int, Chain, Chain]] = []
        if self.root != NO_SET:
            queue.append((least[self.root], 0, (self.root, None), None))
        serial = 0
        while queue and limit:
            self._deadline.check()
            cost, _, pending, chosen = heapq.heappop(queue)
            while pending:
                node, pending = pending
                if node >= self._first_join:
                    first, rest, others = self._joins[node - self._first_join]
                    extra = least[others] - least[first] - least[rest]
                    with_first, without = (first, (rest, pending)), (others, pending)
                    pending, other_way = (with_first, without) if extra >= 0 else (without, with_first)
                    if others != NO_SET:
                        serial += 1
                        heapq.heappush(queue, (cost + abs(extra), serial, other_way, chosen))
                elif node != EMPTY_SET:
                    chosen = (node - 2, chosen)
            yield _items(chosen)
            limit -= 1
            if len(queue) > 2 * limit:
                queue = heapq.nsmallest(limit, queue)

    def _each_join(self) -> Iterator[tuple[int, int, int]]:
        for start in range(0, len(self._joins), _NODES_A_CHECK):
            self._deadline.check()
            yield from self._joins[start : start + _NODES_A_CHECK]


def _items(chain: Chain) -> list[int]:
    items = []
    while chain:
        item, chain = chain
        items.append(item)
    return items
