"""The one place that decides how a dynamic model is sampled: as failure times, or as bits of its static form.

Failure times are the default, since they take any life distribution and any size. Whatever is defined on bit streams
alone needs the static form, in which each dynamic module has been solved as a Markov chain.
"""

from stochastic.core.errors import LimitError
from stochastic.core.program.encodings import BERNOULLI, Encoding
from stochastic.core.solver.deadline import NEVER, Deadline, Unsolved
from stochastic.reliability.model import causes, dynamics
from stochastic.reliability.model.system import Model

_SECONDS = 60  # for solving the gates above a recurring cause with many members, which may be a whole system


def patience(model: Model) -> Deadline:
    """The limit on making a static form to sample. Chains have limits of their own."""
    return Deadline(_SECONDS) if causes.sorted_out(model)[1] else NEVER


def is_static(model: Model) -> bool:
    """Whether it is its own static form, with nothing to solve before its bits are sampled."""
    return not model.is_dynamic and not causes.sorted_out(model)[1]


def for_bits(model: Model, *, rare: bool = False, encoding: Encoding = BERNOULLI) -> Model | None:
    """The static model to sample as bit streams, or None where failure times are to be sampled."""
    if is_static(model):
        return model
    if dynamics.chain_only(model):
        remedy = dynamics.USE_HISTORIES
    elif causes.sorted_out(model)[1]:
        remedy = dynamics.USE_HISTORIES
        if model.is_dynamic and not rare and encoding.is_independent and not _restriction_on_gate(model):
            remedy = ""  # failure times can follow a cause with few members, so they are tried next
    elif rare or not encoding.is_independent:
        option = "--rare" if rare else f"the encoding {encoding}"
        remedy = f"{option} needs one for every dynamic module. Drop it, and failure times are sampled instead"
    elif restriction := _restriction_on_gate(model):
        remedy = f"the restriction at {restriction} holds back a gate, which only a chain can follow. Restrict events"
    else:
        return None
    from stochastic.reliability.markov import static_form  # only here, so that a static run starts sooner

    try:
        return static_form(model, patience(model))
    except Unsolved as error:
        if not remedy:
            return None
        raise LimitError(f"{model.where}: {error}; {remedy}") from None


def _restriction_on_gate(model: Model) -> str | None:
    """The place of a restriction that no formula of failure times can follow."""
    for restriction in model.restrictions:
        held_back = restriction.members[1:] if restriction.type == "seq" else restriction.members
        if any(name not in model.laws for name in held_back):
            return restriction.where
    return None
