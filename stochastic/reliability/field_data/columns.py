"""Which column of field data holds what: as the user says, or else as the headings and the cells show.

Nothing is guessed in silence. Where a column could mean two things, the message names the option that settles it.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache

from stochastic.core.errors import InputError, did_you_mean, warn
from stochastic.core.values.words import keyword, listed, shown, tidy
from stochastic.reliability.field_data import headings as known
from stochastic.reliability.field_data.headings import Time, plain_heading, time_rank
from stochastic.reliability.formats.table import TableSource, read_table

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\+?")
_TOTAL = re.compile(r"(grand_)?totals?|sum|average|mean")
_MISSPELT = 0.8  # the likeness from which a heading is taken for a slip: `tme` for `time`, but not `temp`
_STATUS_HEADINGS = (known.CENSORED, known.FAILED, known.NEUTRAL, known.MAYBE_FAILED, known.MAYBE_NEUTRAL)


class Columns:
    """A table whose columns are taken one by one, each for a role.

    The roles are "time", "status", "count" and "entry", and, where the user names them, "unit" and "last_working".
    """

    def __init__(self, source: TableSource, copies: Sequence[str], named: Mapping[str, str]) -> None:
        """`named` has the heading that the user gave for a role, or "none"."""
        self._copies, self._named = copies, {role: tidy(str(heading)) for role, heading in named.items()}
        self._exact, counts = set(copies), Counter(map(_loose, copies))
        self._near = {_loose(copy): copy for copy in copies if _loose(copy) and counts[_loose(copy)] == 1}
        self.needs = f"a `time` column (or give its heading as --time-column), columns {listed(copies)}, or both"
        self.table = read_table(source, cache(self._meaning), self.needs)
        *rows, last = self.table.rows
        if rows and any(_TOTAL.fullmatch(plain_heading(cell)) for cell in last.cells):
            warn(f"{last.where}: this row sums up the others, and is left out")
            self.table.rows.pop()
        self.headings, self.where = self.table.header.cells, self.table.header.where
        self.free = [index for index, heading in enumerate(self.headings) if heading]  # those not yet taken
        self.roles: dict[str, int | None] = {}  # None where the user says that there is no such column
        self.doubted: set[int] = set()  # those of which a warning has said that they may hold entries
        for role, heading in self._named.items():
            self.roles[role] = self._find(role, heading)
        self.states = self._take_states()
        ranks = map(time_rank, self.headings)
        self._was_read_before = bool(self.states) or any(x in (Time.PLAIN, Time.NAMED, Time.AGE) for x in ranks)

    def cells(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.table.rows]

    def take(self, role: str, index: int) -> None:
        self.roles[role] = index
        self.free.remove(index)

    def matching(self, *kinds: re.Pattern[str]) -> list[int]:
        """The free columns with such a heading."""
        return [i for i in self.free if any(kind.fullmatch(plain_heading(self.headings[i])) for kind in kinds)]

    def names(self, indices: Sequence[int]) -> str:
        return listed([self.headings[index] for index in indices])

    def doubt(self, problem: str, reading: str, remedy: str) -> None:
        """A refusal. But a table with headings that release 0.2.0 knew must still be read, and gets a warning."""
        if not self._was_read_before:
            raise InputError(f"{self.where}: {problem}; {remedy}")
        warn(f"{self.where}: {problem}, so {reading}; {remedy}")

    def has_numbers(self, index: int) -> bool:
        return any(map(_NUMBER.fullmatch, self.cells(index)))

    def identifies(self, index: int) -> bool:
        """Whether a column only names or numbers the rows."""
        return index in self.matching(known.IDENTIFIER) or self._numbers_the_rows(index)

    def take_count(self) -> None:
        if "count" in self.roles:
            return
        # `n` may number the rows, and `units` name the unit of time.
        unsure = self.matching(re.compile("n|units"))
        found = [
            index
            for index in self.matching(known.COUNT)
            if index not in unsure or (self.has_numbers(index) and not self._numbers_the_rows(index))
        ]
        if len(found) > 1:
            raise InputError(
                f"{self.where}: duplicate column 'count' ({self.names(found)}); pick one with --count-column"
            )
        if found:
            self.take("count", found[0])

    def take_time(self) -> None:
        ranks = {index: rank for index in self.free if (rank := time_rank(self.headings[index])) is not None}
        ranks = {index: rank for index, rank in ranks.items() if rank <= Time.NAMED or self.has_numbers(index)}
        if self.states:  # the time may then be left out, so only a heading that plainly says so is one
            ranks = {index: rank for index, rank in ranks.items() if rank != Time.DOUBTFUL}
        if "time" in self.roles or not ranks:
            return
        best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
        ages = [index for index, rank in ranks.items() if rank == Time.AGE]
        if len(best) > 1 and (ranks[best[0]] <= Time.NAMED or len(ages) != 1):
            raise InputError(f"{self.where}: each of {self.names(best)} may be the time; pick one with --time-column")
        time = best[0] if len(best) == 1 else ages[0]
        self.take("time", time)
        rivals = [index for index, rank in ranks.items() if index != time and rank != Time.DOUBTFUL]
        if ranks[time] >= Time.DOUBTFUL:  # then any other number may be the time
            used = self.matching(*_STATUS_HEADINGS, known.ENTRY, known.ENTRY_AGE)
            rivals = [x for x in self.free if x not in used and self.has_numbers(x) and not self.identifies(x)]
        if rivals:
            problem = f"each of {self.names([time, *rivals])} may be the time"
            self.doubt(problem, f"{self.names([time])} is read as that", "say which with --time-column")

    def entry_column(self) -> int | None:
        """The column that may say since when each system was watched, unless it is plainly on another clock."""
        found = self.matching(known.ENTRY, known.ENTRY_AGE, known.START)
        found = [index for index in found if self.has_numbers(index) and not self._numbers_the_rows(index)]
        if "entry" in self.roles or not found or (time := self.roles.get("time")) is None:
            return self.roles.get("entry")
        heading, first = plain_heading(self.headings[time]), plain_heading(self.headings[found[0]])
        if known.ENTRY_AGE.fullmatch(first):
            is_same_clock = "age" in heading.split("_") or known.EXIT.fullmatch(heading)
        else:
            is_same_clock = known.ENTRY.fullmatch(first) or known.EXIT.fullmatch(heading)
        if len(found) == 1 and is_same_clock:
            return found[0]
        remedy = "give the heading as --entry-column, or as --last-working-column if it is of an inspection"
        self.doubt_entry(found, "perhaps on another clock", remedy)
        return None

    def doubt_entry(self, indices: Sequence[int], obstacle: str, remedy: str) -> None:
        """For columns that are left out, though their headings suggest times of entry."""
        self.doubted.update(indices)
        problem = f"{self.names(indices)} may say since when each system was watched, but {obstacle}"
        self.doubt(problem, "every system counts as watched from time 0", f"{remedy}, or give --entry-column none")

    def check_the_rest(self) -> None:
        """Looks for counts and misspelt headings among the columns that are left."""
        counts = [] if "count" in self.roles else self.matching(known.MAYBE_COUNT)
        counts = [x for x in counts if all(map(str.isdecimal, self.cells(x))) and not self._numbers_the_rows(x)]
        if counts:
            problem = f"{self.names(counts)} may be the number of systems in each row"
            self.doubt(problem, "each row counts as one", "give the heading as --count-column, or --count-column none")
        wanted = {"time": "time", "censored": "status", "quantity": "count"}
        absent = [heading for heading, role in wanted.items() if role not in self.roles]
        absent += [] if self.states else self._copies
        for index in self.free:
            if not self.identifies(index) and (hint := did_you_mean(self.headings[index].lower(), absent, _MISSPELT)):
                warn(f"{self.where}: ignoring column {self.names([index])}{hint}")

    def _numbers_the_rows(self, index: int) -> bool:
        cells = self.cells(index)
        return len(cells) > 3 and cells == [str(row + 1) for row in range(len(cells))]

    def _find(self, role: str, heading: str) -> int | None:
        found = [i for i, each in enumerate(self.headings) if each == heading]
        found = found or [i for i, each in enumerate(self.headings) if keyword(each) == keyword(heading)]
        if not found and keyword(heading) == "none":
            return None
        option = f"{self.where}: --{role.replace('_', '-')}-column names {shown(heading)}"
        if not found:
            hint = did_you_mean(heading, self.headings)
            raise InputError(f"{option}, which is no column{hint}; there are {listed(self.headings, 20)}")
        if len(found) > 1 or found[0] not in self.free:
            raise InputError(f"{option}, which heads two columns or is named twice; give each its own heading")
        self.free.remove(found[0])
        return found[0]

    def _copy(self, heading: str) -> str | None:
        """`Unit 1` will do for `unit.1`, unless it could be another copy too."""
        if heading in self._exact:
            return heading
        return None if time_rank(heading) == Time.PLAIN else self._near.get(_loose(heading))

    def _meaning(self, heading: str) -> str | None:
        """What a heading may stand for, which is how the header is found. No copy's name starts with a space."""
        for role, named in self._named.items():
            if keyword(heading) == keyword(named) != "none":
                return f" {role}"
        word = plain_heading(heading)
        if copy := self._copy(heading):
            return copy
        if any(kind.fullmatch(word) for kind in _STATUS_HEADINGS):
            return " status"
        return " count" if known.COUNT.fullmatch(word) else None if time_rank(heading) is None else " time"

    def _take_states(self) -> list[int]:
        """The column of each copy, or none at all."""
        found: dict[str, int] = {}
        for index in self.free:
            copy = self._copy(self.headings[index])
            if copy and found.setdefault(copy, index) != index:
                raise InputError(
                    f"{self.where}: duplicate column '{copy}' ({self.names([found[copy], index])}); keep one"
                )
        taken = set(found.values())
        self.free = [index for index in self.free if index not in taken]
        if found and (missing := [copy for copy in self._copies if copy not in found]):
            hint = did_you_mean(missing[0], [self.headings[index] for index in self.free])
            raise InputError(
                f"{self.where}: no column for {listed(missing)}{hint}; give a column for every component, or for none"
            )
        return [found[copy] for copy in self._copies if copy in found]


def _loose(text: str) -> str:
    return re.sub(r"[\s._-]", "", text.casefold())
