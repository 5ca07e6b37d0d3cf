"""Which rows of field data are failures, and which are systems that were still working."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochastic.core.errors import InputError, did_you_mean, warn
from stochastic.core.values.words import listed, shown
from stochastic.reliability.field_data import headings as known
from stochastic.reliability.field_data.columns import Columns
from stochastic.reliability.field_data.headings import NO, YES, plain_heading, status_word

_WORDS = dict.fromkeys(known.FAILED_WORDS, False) | dict.fromkeys(known.WORKING_WORDS, True)
_USUAL = (known.CENSORED, known.FAILED, known.NEUTRAL)
_MAYBE = (known.MAYBE_FAILED, known.MAYBE_NEUTRAL)
_LETTERS = ({"f", "s"}, {"f", "c"}, {"f", "s", "c"})  # failed beside suspended or censored
_MOST_VALUES_SHOWN = 8


class Status(NamedTuple):
    working: np.ndarray | None  # for each row; None if there is no status, so that all failed
    notes: list[str]


def life_table_columns(columns: Columns) -> tuple[int, int] | None:
    """The columns of a table that gives, at each time, how many systems failed and how many were withdrawn."""
    failed = columns.matching(known.FAILED) or columns.matching(known.MAYBE_FAILED)
    working = columns.matching(known.CENSORED)
    if len(failed) != 1 or len(working) != 1 or columns.roles.keys() & {"status", "count"}:
        return None
    first, second = ([status_word(cell) or "0" for cell in columns.cells(index)] for index in (*failed, *working))
    cells = {*first, *second} - {"0", "1"}
    if not cells or not all(map(str.isdecimal, cells)):
        return None
    if columns.matching(known.BOTH_WAYS) and {*second} <= {"0", "1"}:
        problem = f"{columns.names(working)} may be a status or a number of systems"
        columns.doubt(problem, "it is read as a number", "for a status, give --status-column and --failed-value")
    columns.free = [index for index in columns.free if index not in (*failed, *working)]
    columns.roles |= {"status": failed[0], "count": None}
    return failed[0], working[0]


def read_status(columns: Columns, failed_values: Sequence[str]) -> Status:
    """`failed_values` are those that the user says mark a failure."""
    if failed_values:
        return _by_given_values(columns, failed_values)
    if "status" in columns.roles:
        index = columns.roles["status"]
        return Status(None, []) if index is None else _read(columns, [index], is_chosen=True)
    usual = [index for index in columns.matching(*_USUAL) if not _says_nothing(columns, index)]
    others = [index for index in columns.free if index not in usual and _may_be_status(columns, index)]
    modes = [x for x in columns.matching(known.FAILURE_MODE) if any(map(_WORDS.get, _words(columns, x)))]
    if not (chosen := usual or others[:1] or modes[:1]):
        _doubt_that_all_failed(columns)
        return Status(None, [])
    status = _read(columns, chosen)
    rivals = [x for x in others if x in columns.free and (_working(columns, x) != status.working).any()]
    if rivals:
        problem = f"each of {columns.names([chosen[0], *rivals])} may say whether the system failed"
        columns.doubt(problem, f"{columns.names(chosen[:1])} is read as that", "say which with --status-column")
    return status


def _words(columns: Columns, index: int) -> set[str]:
    return set(map(status_word, set(columns.cells(index))))


def _says_nothing(columns: Columns, index: int) -> bool:
    """Whether the cells belie a heading with several uses: `failure` may name a cause, and `state` a place."""
    has_sense = columns.has_numbers(index) or _words(columns, index) & {*_WORDS, *YES, *NO}
    return not has_sense and index not in columns.matching(known.CENSORED)


def _may_be_status(columns: Columns, index: int) -> bool:
    """Status words mean the same under any heading. A lone letter may be a sex or a grade, so it isn't enough."""
    words = _words(columns, index)
    if words <= _WORDS.keys() and (max(map(len, words)) > 1 or words in _LETTERS):
        return True
    return index in columns.matching(*_MAYBE) and "" not in words and words <= {*_WORDS, *YES, *NO}


def _senses(heading: str, words: set[str]) -> dict[str, bool]:
    """Whether each word means still working. Words speak for themselves; the heading says what 1 and 0 mean."""
    if known.FAILURE_MODE.fullmatch(heading) and any(map(_WORDS.get, words)):  # any other word names a failure
        return {word: _WORDS.get(word, False) for word in words if word and not known.OTHER_CENSORING.fullmatch(word)}
    yes_is_working = bool(known.CENSORED.fullmatch(heading))
    senses = _WORDS | dict.fromkeys(YES, yes_is_working) | dict.fromkeys(NO, not yes_is_working)
    if "t" in words:  # F beside T is false, not failed
        senses["f"] = not yes_is_working
    are_ticks = not words & NO and {senses[word] for word in words if word in senses} <= {yes_is_working}
    if are_ticks and _has_sense(heading):  # the other rows are left empty
        senses[""] = not yes_is_working
    return senses


def _has_sense(heading: str) -> bool:
    return any(kind.fullmatch(heading) for kind in (known.CENSORED, known.FAILED, known.MAYBE_FAILED))


def _working(columns: Columns, index: int) -> np.ndarray:
    cells = columns.cells(index)
    word_of = {text: status_word(text) for text in dict.fromkeys(cells)}
    senses = _senses(plain_heading(columns.headings[index]), set(word_of.values()))

    def is_working(text: str) -> bool:
        if known.OTHER_CENSORING.fullmatch(word_of[text]):
            if columns.roles.get("last_working") is not None:
                return False
            raise InputError(
                f"has {shown(text)}, so a failure's time is not known; give the column of the time at which each "
                "system was last seen working as --last-working-column"
            )
        if word_of[text] not in senses:
            raise InputError(
                f"must say whether the system failed, not {shown(text)}. It holds {listed(list(word_of))}: give the "
                "one that marks a failure as --failed-value. Or use --status-column for another column, or "
                "--count-column if these are numbers of systems"
            )
        return senses[word_of[text]]

    return np.array(columns.table.column(index, is_working))


def _read(columns: Columns, indices: list[int], is_chosen: bool = False) -> Status:
    """From columns that must agree."""
    working = _working(columns, indices[0])
    for index in indices[1:]:
        if (differs := _working(columns, index) != working).any():
            raise InputError(
                f"{columns.table.rows[int(np.argmax(differs))].where}: columns {columns.names([indices[0], index])} "
                "disagree on whether the system failed; pick one with --status-column"
            )
    if len(indices) == 1:
        _doubt_ones(columns, indices[0])
    for index in [] if is_chosen else indices[::-1]:
        columns.take("status", index)
    return Status(working, [_note(columns, index, working) for index in indices])


def _doubt_ones(columns: Columns, index: int) -> None:
    heading, words = plain_heading(columns.headings[index]), _words(columns, index)
    remedy = "give the value that marks a failure as --failed-value"
    if known.BOTH_WAYS.fullmatch(heading) and words & {"0", "1"}:
        reading = f"1 is read as {'still working' if known.CENSORED.fullmatch(heading) else 'failed'}"
        columns.doubt(
            f"under {columns.names([index])}, some programs write 1 for a failure and others 0", reading, remedy
        )
    elif not _has_sense(heading) and words & (YES | NO):  # 1 is a failure nearly everywhere, so this is no refusal
        warn(
            f"{columns.where}: column {columns.names([index])} doesn't say what its values mean, so 1 or yes is read "
            f"as failed; {remedy}"
        )


def _doubt_that_all_failed(columns: Columns) -> None:
    left = [index for index in columns.free if not columns.identifies(index)]
    marks = {*YES, *NO, "2", ""}
    likely = columns.matching(*_USUAL, *_MAYBE)
    likely += [x for x in left if (words := _words(columns, x)) <= marks or any(len(w) > 1 for w in words & {*_WORDS})]
    remedy = "give --status-column and --failed-value, or --status-column none if all failed"
    if likely := sorted(set(likely)):
        values = listed(list(dict.fromkeys(cell for index in likely for cell in columns.cells(index))))
        problem = f"{columns.names(likely)} may say which systems failed, but it is unclear how ({values})"
        columns.doubt(problem, "every row counts as a failure", remedy)
    elif left and columns.roles.get("last_working") is None:  # in inspections, an empty time marks a survivor
        warn(f"{columns.where}: ignoring {columns.names(left)}; every row counts as a failure. Else {remedy}")


def _by_given_values(columns: Columns, failed_values: Sequence[str]) -> Status:
    failed = set(map(status_word, failed_values))
    if "status" not in columns.roles:
        holding = [index for index in columns.free if failed & _words(columns, index)]
        named = columns.matching(*_USUAL) or columns.matching(*_MAYBE, known.FAILURE_MODE)
        found = [index for index in named if index in holding] or named or holding
        if len(found) != 1:
            which = f"each of {columns.names(found)} may" if found else "no column seems to"
            raise InputError(f"{columns.where}: {which} be the one for --failed-value; name it with --status-column")
        columns.take("status", found[0])
    if (index := columns.roles["status"]) is None:
        raise InputError("--failed-value needs a status column; drop it, or --status-column none")

    def is_working(text: str) -> bool:
        if not text:
            raise InputError("is empty, so it is unknown whether the system failed; fill it in, or remove the row")
        return status_word(text) not in failed

    working, words = np.array(columns.table.column(index, is_working)), _words(columns, index)
    values = list(dict.fromkeys(columns.cells(index)))
    if absent := [value for value in failed_values if status_word(value) not in words]:
        problem = f"{columns.where}: column {columns.names([index])} has no {shown(absent[0])}"
        problem += f"{did_you_mean(absent[0], values)}, only {listed(values)}; check --failed-value"
        if working.all() and len(words) > 1:
            raise InputError(problem)
        warn(problem)
    return Status(working, [_note(columns, index, working)])


def _note(columns: Columns, index: int, working: np.ndarray) -> str:
    senses, cells = [], np.array(columns.cells(index), dtype=object)
    for sense, rows in (("failed", ~working), ("still working", working)):
        if written := list(map(shown, dict.fromkeys(cells[rows]))):
            more = len(written) - _MOST_VALUES_SHOWN
            written[_MOST_VALUES_SHOWN:] = [f"any of {more:,} more"] if more > 0 else []
            senses.append(f"{' or '.join(written)} means {sense}")
    return f"Column {columns.names([index])} is read so: {', and '.join(senses)}."
