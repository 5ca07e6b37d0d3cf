"""Several answers from one command: one for each point of `--vary`, and for each top under `--all-tops`.

`SweepPoints` makes the model for each before any is answered, so a mistake in a setting costs no work.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.text import FilePath
from stochastic.core.gates.base import ImpossibleGate
from stochastic.core.progress import part_of_work, report_progress
from stochastic.core.results.result import Result, Table, hidden, optional
from stochastic.core.times_and_lengths import is_curve, parse_times
from stochastic.core.values.words import keyword
from stochastic.reliability.analysis.sweep import (
    Sweep,
    check_sweep,
    combinations,
    parse_sweep,
    setting_text,
    settings_text,
)
from stochastic.reliability.formats.load import ModelSource, Settings, build, load_for, parse_settings, read_origin
from stochastic.reliability.model.system import Model

_MOST_NOTES = 5


@dataclass(frozen=True)
class Question:
    model: Model
    times: list[float]
    level: int
    given_time: Any  # as the user gave it, which says whether a curve is wanted
    settings: Mapping[str, Any]  # those of its point in a sweep
    top: str | None = None  # under --all-tops

    def whole(self, points: Sequence[Any]) -> Any:
        """The one result for all its times: a single point, or the last one with the whole curve."""
        if self.given_time is None and self.model.time is None:
            return replace(points[0], time=None)
        return replace(points[-1], curve=tuple(points)) if is_curve(self.given_time) else points[0]


@dataclass(frozen=True, kw_only=True)
class SweepResult(Result):
    """What a command returns under `vary` or `all_tops`.

    Attributes:
        settings: Under both options, the values of this point of the sweep.
        sweep: Under `vary`, the result for each combination of values, with its `settings`.
        tops: Under `all_tops`, the result for each top gate by name. It is None for one that `exact` gave up on.
        interrupted: True after Ctrl-C.
    """

    settings: Mapping[str, Any] | None = optional()
    sweep: tuple[Any, ...] | None = optional()
    tops: Mapping[str, Any] | None = optional()
    interrupted: bool | None = optional()
    _name: str = hidden("")

    def _answers(self) -> Iterator[tuple[dict[str, Any], Any]]:
        """Each single result, with the settings and the top that it is for."""
        for entry in self.sweep or (self,):
            settings = dict(entry.settings or {})
            if isinstance(entry, SweepResult):
                yield from ((settings | {"top": top}, result) for top, result in (entry.tops or {}).items())
            else:
                yield settings, entry

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [
            keys | {name: value for name, value in row.items() if name != "settings"}
            for keys, result in self._answers()
            for row in (result._csv_rows() if result else [{}])
        ]

    def _tables(self) -> list[Table]:
        answers = list(self._answers())
        solved = [result for _, result in answers if result]
        common = [note for note in solved[0].notes or () if all(note in (each.notes or ()) for each in solved)]
        figures: list[list[dict[str, str]]] = [result._sweep_rows() if result else [] for _, result in answers]
        headings = list(dict.fromkeys(heading for own in figures for row in own for heading in row))
        rows, notes = [], [*common]
        for (keys, result), own in zip(answers, figures, strict=True):
            cells = tuple(map(setting_text, keys.values()))
            if result is None:
                rows.append((*cells, "not solved"))
                continue
            rows += [(*cells, *(row.get(heading, "") for heading in headings)) for row in own]
            notes += [f"{settings_text(keys)}: {note}" for note in result.notes or () if note not in common]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"--json has {len(notes) - _MOST_NOTES:,} more notes."]
        times = {None if result.curve else vars(result).get("time") for result in solved}
        title = solved[0]._title(self._name) if len(times) == 1 and None not in times else self._name
        sampled = [result for result in solved if vars(result).get("seed") is not None]
        return [Table(title, rows, (*answers[0][0], *headings), notes), *(sampled or solved)[-1]._facts()]


class SweepPoints:
    def __init__(
        self,
        source: ModelSource,
        more: Sequence[FilePath],
        *,
        top: str | None,
        set: Settings | None,
        phase: str | None,
        time: Any,
        level: int | None,
        demand: Any,
        vary: Sweep | None,
        all_tops: bool = False,
        needs_time: bool = True,
        level_of: Callable[[Model, int | None], int] = Model.working_level,
    ) -> None:
        """Without `needs_time`, a model that has no mission time gets no times."""
        self._needs_time, self._level_of = needs_time, level_of
        self._time, self._level, self._all_tops = time, level, all_tops
        self._axes = parse_sweep("--vary", vary)
        check_sweep(self._axes)
        if all_tops and top is not None:
            raise InputError("--all-tops answers every top gate, so it takes no --top; drop one")
        chosen = {"top": top, "phase": phase, "time": time, "level": level, "demand": demand}
        if not self._axes and not all_tops:
            self.all = [self._question(load_for(source, more, set=set, **chosen), {})]
            return
        origin, fixed = read_origin(source, more, **chosen), parse_settings(set)
        if origin is None:
            raise InputError("only a model made by `load` takes --vary or --all-tops")
        self.all, impossible, warnings = [], [], not isinstance(source, Model)
        for settings in combinations(self._axes):
            report_progress(f"reading the model for {settings_text(settings)}" if settings else "reading the model")
            try:
                variant = origin.changed(fixed | parse_settings(settings), None)
                for name in variant.tops() if all_tops else [None]:
                    self.all.append(self._question(build(variant.changed({}, name), warnings), settings, name))
                    warnings = False
            except ImpossibleGate as error:
                impossible.append(error)
        if not self.all:
            raise impossible[0]
        if impossible:
            warn(f"the sweep leaves out settings that are impossible ({len(impossible):,}), such as {impossible[0]}")

    def _question(self, model: Model, settings: Mapping[str, Any], top: str | None = None) -> Question:
        model.require_values()
        swept = {keyword(path) for path in settings}
        time, level = None if "time" in swept else self._time, None if "level" in swept else self._level
        has_times = self._needs_time or time is not None or model.time is not None
        times = model.mission_times(parse_times(time)) if has_times else []
        return Question(model, times, self._level_of(model, level), time, settings, top)

    def answer(self, ask: Callable[[Question], Any]) -> Any:
        """The result of the only question, or else a `SweepResult`."""
        if not self._axes and not self._all_tops:
            return ask(self.all[0])
        results: list[Any] = []
        with on_interrupt(lambda last: self.so_far([*results, *filter(None, [last])]), of=object):
            for question in self.all:
                with part_of_work(len(results), len(self.all)):
                    results.append(self._ask(ask, question))
        if not any(results):
            raise LimitError(f"{self.all[0].model.where}: no top could be solved; sample them with `stochastic run`")
        return self.together(results)

    def so_far(self, results: list[Any]) -> "SweepResult | None":
        """What there is after Ctrl-C, from the results of the first questions."""
        return self.together(results) if any(results) else None

    def _ask(self, ask: Callable[[Question], Any], question: Question) -> Any:
        try:
            return ask(question)
        except LimitError as error:
            if not self._all_tops or len(self.all) == 1:
                raise
            warn(f"top '{question.top}' has no answer: {error}")  # the other tops still get theirs
            return None

    def together(self, results: list[Any]) -> SweepResult:
        first = self.all[0].model
        has_one_demand = len({question.model.name for question in self.all}) == 1  # a name ends with its demand
        name = first.where if self._all_tops else first.name if has_one_demand else first.as_written.name
        entries = []
        for _, group in groupby(zip(self.all, results, strict=False), lambda pair: id(pair[0].settings)):
            pairs = list(group)
            tops = {str(question.top): result for question, result in pairs}
            entry = SweepResult(tops=tops, _name=name) if self._all_tops else pairs[0][1]
            entries.append(replace(entry, settings=pairs[0][0].settings or None))
        return SweepResult(sweep=tuple(entries), _name=name) if self._axes else entries[0]
