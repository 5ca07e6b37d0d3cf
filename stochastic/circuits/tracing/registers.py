"""Works out the shapes and the ranges of a traced step's registers.

A register must hold its start and its next value, which depends on the registers in turn. So a range begins as the
start value, and each *pass* over the graph widens it by the next value's range, until nothing changes. A counter would
gain only one value in each pass. So after a few passes a range jumps to a bound that it can't leave, such as that of a
`clip`. Further passes then narrow it again.
"""

from functools import cache

from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.operations.structure import Register
from stochastic.circuits.operations.table import span_of
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_TOP_STATE

_PLAIN_PASSES = 3  # After so many passes, a register that still grows jumps to the bound of its next value.
_PATIENT_PASSES = 80  # After so many, one without a bound is doubled in each pass. A sum of halvings settles sooner.
_NARROWING_STEPS = 50_000  # This limits passes times nodes. Narrowing may be slow, but every range on the way is valid.
_VAST = Span(-(MAX_TOP_STATE**2), MAX_TOP_STATE**2)


def register_shapes(registers: dict[str, Node], nodes: list[Node]) -> dict[Node, tuple[int, ...]]:
    """Broadcasts each register's shape with that of its next value, and passes it on through elementwise nodes."""
    names, shapes = {x: name for name, x in registers.items()}, {x: x.shape for x in nodes}
    for _ in registers:
        before = dict(shapes)
        for node in (x for x in nodes if x.operation.is_elementwise):
            given = [shapes.get(x, x.shape) for x in node.operands]
            try:
                shapes[node] = common_shape([shapes[node], *given])
            except InputError:  # For any node but a register, the next trace reports this.
                if node in names:
                    raise InputError(
                        f"state{names[node]} has the shape {node.shape}, and its next value {given[0]}; "
                        "start it with the axes that the step function gives it"
                    ) from None
        if shapes == before:
            break
    if any(0 in shapes[x] for x in names):
        raise InputError("the state has no elements, since an array of streams is empty; give it at least one")
    return shapes


def register_spans(nodes: list[Node]) -> dict[Node, Span]:
    """Finds a range that holds each register's start and next value. An unbounded one gets a range past the limit."""
    starts = {x: Span(int(x.setting.min()), int(x.setting.max())) for x in nodes if isinstance(x.operation, Register)}
    moving = [node for node in nodes if node.feedback and node not in starts]

    def image(registers: dict[Node, Span]) -> dict[Node, Span]:
        """Gives the ranges that hold the starts and the next values, if the registers have these ranges now."""
        return image_of(*(registers[x] for x in starts))

    @cache
    def image_of(*ranges: Span) -> dict[Node, Span]:
        spans = {x: span for x, span in zip(starts, ranges, strict=True) if span != x.span}
        for node in moving:
            given = [spans.get(x, x.span) for x in node.inputs]
            if all(span is x.span for span, x in zip(given, node.inputs, strict=True)) and node.span.fits:
                continue  # The trace has worked this range out already.
            try:
                spans[node] = _within(span_of(node.name, node.setting, given))
            except (InputError, LimitError):  # The last trace reports this, if it holds for the true ranges.
                spans[node] = BIT
        return {x: start.hull(spans.get(x.operands[0], x.operands[0].span)) for x, start in starts.items()}

    def bounds() -> dict[Node, Span]:
        """Gives ranges that the registers keep to after a few steps, whatever they held before."""
        found = dict.fromkeys(starts, _VAST)
        for _ in range(min(len(starts), _PLAIN_PASSES)):
            found = image(found)
        return found

    spans = starts
    for done in range(2 * _PATIENT_PASSES + 2 * len(starts)):
        grown = {x: spans[x].hull(span) for x, span in image(spans).items()}
        if grown == spans:
            break
        if done >= _PLAIN_PASSES:
            is_hurried = done >= _PATIENT_PASSES + len(starts)
            grown = {x: _widened(spans[x], grown[x], bound, is_hurried) for x, bound in bounds().items()}
        spans = grown
    else:
        return {x: span if span == grown[x] else _VAST for x, span in spans.items()}
    # The ranges hold now, but a jump may have left them too wide.
    for _ in range(len(starts) + _PATIENT_PASSES + _NARROWING_STEPS // len(nodes)):
        spans, before = image(spans), spans
        if spans == before or not all(span.fits for span in spans.values()):
            break
    return spans


def _within(span: Span) -> Span:
    """Cuts a range off at `_VAST`, since repeated products would soon have millions of digits."""
    return span if span.fits else Span(max(span.bottom, _VAST.bottom), min(span.top, _VAST.top))


def _widened(old: Span, new: Span, bound: Span, is_hurried: bool) -> Span:
    """Takes each end that has moved to its bound. If it has none and `is_hurried` is set, the end is doubled."""

    def end(before: int, now: int, limit: int) -> int:
        if now == before or abs(limit) <= MAX_TOP_STATE:
            return now if now == before else limit
        return now + (abs(now) if now > before else -abs(now)) if is_hurried else now

    return _within(new.hull(Span(end(old.bottom, new.bottom, bound.bottom), end(old.top, new.top, bound.top))))
