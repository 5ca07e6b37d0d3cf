"""Erases from each state whatever can no longer affect an output, so that states which differ only there merge.

This is the "don't care" propagation of Volk, Junges and Katoen, "Fast dynamic fault tree analysis by model checking
techniques" (2018). A node is needed if an output is, or a needed node that is still undecided reads it. Any other
node is marked as failed, which stops its clock; nothing that is needed reads the mark.
"""

import numpy as np

from stochastic.reliability.markov.nets.net import FAILED, SAFE, WORKING, Net, Spare


class Forgetter:
    def __init__(self, net: Net) -> None:
        self.net, self.layout = net, net.layout
        # Besides its inputs, an undecided node needs its triggers and the nodes that restrict it.
        self.reads = [[] if isinstance(node, Spare) else list(node.inputs) for node in net.nodes]
        for trigger in net.triggers:
            for member in trigger.members:
                self.reads[member].append(trigger.node)
        for i, event in net.events.items():
            for member in event.strikes:
                self.reads[member].append(i)
        for earlier, later in net.sequences:
            self.reads[later].append(earlier)
        for members in net.exclusions:
            for member in members:
                self.reads[member] += members
        self.marks = np.full((len(net.nodes), 1), FAILED, dtype=np.uint8)
        self.marks[net.reversible] = SAFE  # or they would be repaired
        # The rows that say more of a node, and the node that each is about.
        rows = [(row, i) for i in range(len(net.nodes)) for row in self.layout.own_rows(i)]
        self.detail_rows, self.detail_nodes = np.array(rows, dtype=int).reshape(-1, 2).T

    def forget(self, states: np.ndarray) -> None:
        status = states[: len(self.net.nodes)]
        needed = self._needed(states)
        status *= needed
        status += self.marks * ~needed
        remembered = needed & (status != FAILED)
        states[self.detail_rows] *= remembered[self.detail_nodes]
        for i, rows in self.layout.uses_rows.items():
            states[rows] &= remembered[i]

    def _needed(self, states: np.ndarray) -> np.ndarray:
        """Works on bits, eight states to a byte, and goes round until the links that point upwards add nothing."""
        net = self.net
        status = states[: len(net.nodes)]
        undecided, alive = np.packbits(status == WORKING, axis=1), np.packbits(status != FAILED, axis=1)
        undecided[net.may_recover] = np.packbits(status[net.may_recover] != SAFE, axis=1)
        flags = np.packbits(states, axis=1)
        needed = np.zeros_like(alive)
        needed[[*net.outputs, *net.restricted_gates]] = 255
        handled = np.zeros_like(needed)
        while not np.array_equal(needed, handled):
            for i in reversed(range(len(net.nodes))):
                if needed[i].tobytes() != handled[i].tobytes():
                    handled[i] = needed[i]
                    self._pass_on(i, needed, needed[i] & undecided[i], needed[i] & alive[i], flags)
        return np.unpackbits(needed, axis=1, count=states.shape[1]).view(bool)

    def _pass_on(self, i: int, needed: np.ndarray, undecided: np.ndarray, alive: np.ndarray, flags: np.ndarray) -> None:
        """Marks what node i needs, in the states where it is needed and undecided, or needed and alive."""
        net, layout = self.net, self.layout
        if self.reads[i]:
            needed[self.reads[i]] |= undecided
        if i in net.spares:  # the units that it uses, or may yet claim
            needed[list(net.spares[i].inputs)] |= undecided & (
                flags[layout.uses_rows[i]] | ~flags[layout.taken_rows[i]]
            )
        if i in layout.asleep:
            needed[list(net.wakers[i])] |= undecided & flags[layout.asleep[i]]
        for gate in net.users.get(i, ()):  # the gates that may yet claim it, or wake it
            may_act = ~flags[layout.taken[i]]
            if gate in layout.asleep:
                may_act = may_act | (flags[layout.uses[gate, i]] & flags[layout.asleep[gate]])
            needed[gate] |= alive & may_act
