"""Erases from each state whatever can no longer affect an output, so that states which differ only there merge.

This is the "don't care" propagation of Volk, Junges and Katoen, "Fast dynamic fault tree analysis by model checking
techniques" (2018). A node is *undecided* while its status can still change. It is *needed* if it is an output, or if a
needed and undecided node reads it. Every other node is marked as failed, so that it makes no more moves. The mark does
no harm, since no needed node reads it.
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
        self.marks[net.reversible] = SAFE  # If these were marked as failed, they would be repaired.
        # These are the rows that say more about a node than its status, and the node that each is about.
        rows = [(row, i) for i in range(len(net.nodes)) for row in self.layout.own_rows(i)]
        self.detail_rows, self.detail_nodes = np.array(rows, dtype=int).reshape(-1, 2).T

    def forget(self, states: np.ndarray) -> None:
        """Changes the states in place."""
        status = states[: len(self.net.nodes)]
        needed = self._needed(states)
        status *= needed
        status += self.marks * ~needed
        remembered = needed & (status != FAILED)
        states[self.detail_rows] *= remembered[self.detail_nodes]
        for i, rows in self.layout.uses_rows.items():
            states[rows] &= remembered[i]

    def _needed(self, states: np.ndarray) -> np.ndarray:
        """Marks the needed nodes in each state. The work is done on bits, with eight states to a byte.

        One pass goes from the outputs down. A node may also need one above it, such as its trigger, so the passes
        repeat until they add nothing.
        """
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
        """Marks the nodes that node i needs.

        `undecided` marks the states in which node i is needed and undecided. `alive` marks those in which it is needed
        and has not failed. `flags` has all rows of the states as bits.
        """
        net, layout = self.net, self.layout
        if self.reads[i]:
            needed[self.reads[i]] |= undecided
        if i in net.spares:  # A standby gate needs the units that it uses, or may yet claim.
            needed[list(net.spares[i].inputs)] |= undecided & (
                flags[layout.uses_rows[i]] | ~flags[layout.taken_rows[i]]
            )
        if i in layout.asleep:
            needed[list(net.wakers[i])] |= undecided & flags[layout.asleep[i]]
        for gate in net.users.get(i, ()):  # A unit needs the gates that may yet claim it, or wake it.
            may_act = ~flags[layout.taken[i]]
            if gate in layout.asleep:
                may_act = may_act | (flags[layout.uses[gate, i]] & flags[layout.asleep[gate]])
            needed[gate] |= alive & may_act
