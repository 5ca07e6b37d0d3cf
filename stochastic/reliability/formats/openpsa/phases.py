"""Alignments: the phases of a plant's operation, each with its share of the time and its own house events."""

import math
from collections.abc import Iterator

from stochastic.core.errors import InputError
from stochastic.core.values import numbers
from stochastic.core.values.document import name, unknown_name
from stochastic.core.values.words import listed
from stochastic.reliability.formats.openpsa.definitions import Definitions
from stochastic.reliability.formats.openpsa.elements import Element
from stochastic.reliability.formats.openpsa.formulas import house_value

_TOLERANCE = 1e-4  # by which the time fractions may miss 1


def _phases(definitions: Definitions) -> Iterator[tuple[str, Element]]:
    """Each phase under its full name, ALIGNMENT.PHASE."""
    for alignment in definitions.others["define-alignment"]:
        for phase in alignment.children:
            yield f"{alignment.attributes.get('name', '')}.{phase.attributes.get('name', '')}", phase


def phase_note(definitions: Definitions) -> Iterator[str]:
    if definitions.others["define-alignment"]:
        names = listed([phase.attributes.get("name", "") for _, phase in _phases(definitions)], 20)
        yield (
            f"{definitions.others['define-alignment'][0].where}: the alignment has the phases {names}. "
            "The result is for the house events as the file sets them; choose a phase with --phase"
        )


def house_events_in(definitions: Definitions, wanted: str, file: str) -> dict[str, bool]:
    """The house events that one phase sets."""
    phases = dict(_phases(definitions))
    if not phases:
        raise InputError(f"{file}: --phase {wanted}: the model has no <define-alignment>; give the file that has one")
    found = [full for full, phase in phases.items() if wanted in (full, phase.attributes.get("name"))]
    if not found:
        own = [phase.attributes.get("name", "") for phase in phases.values()]
        raise InputError(f"{file}: --phase names {unknown_name(wanted, own)}; the phases are {listed(own, 20)}")
    if len(found) > 1:
        raise InputError(f"{file}: several alignments have the phase '{wanted}'; name one of {listed(found)}")
    return dict(read_house_setting(definitions, instruction) for instruction in phases[found[0]].children)


def read_house_setting(definitions: Definitions, instruction: Element) -> tuple[str, bool]:
    """The house event and the value of a <set-house-event>."""
    if instruction.tag != "set-house-event":
        raise instruction.out_of_place("an instruction", ["set-house-event"])
    if instruction.get("direction", name, "forward") != "forward":
        raise instruction.error('is supported with direction="forward" only; set the house event earlier on the path')
    return definitions.events.find(instruction, "", "house-event").name, house_value(instruction)


def time_shares(definitions: Definitions) -> dict[str, float]:
    alignments = definitions.others["define-alignment"]
    if len(alignments) > 1:
        raise alignments[1].error("is a second alignment, and each would have a mean of its own")
    shares = {full: phase.need("time-fraction", numbers.probability)[0] for full, phase in _phases(definitions)}
    total = math.fsum(shares.values())
    if shares and abs(total - 1) > _TOLERANCE:
        raise alignments[0].error(f"has time fractions that sum to {total:g}; they must sum to 1")
    return shares
