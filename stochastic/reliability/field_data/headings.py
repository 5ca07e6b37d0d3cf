"""The headings and the status words of field data, as reliability and survival tables have them."""

import re
from enum import IntEnum

from stochastic.core.values.words import keyword

_PLAIN_TIME = re.compile(r"time(\s*[(\[/,].*|[ _](in )?(h|hrs?|hours|d|days|y|years|s|min))?", re.I | re.S)
_NAMED_TIME = re.compile(
    r"time_to_(failure|event|f_or_s)|(failure|operating|survival|end|state_end)_times?|times|ttf|life(time)?"
    r"|duration|hours|days|cycles"
)
_UNIT = re.compile(
    r"(kilo|mega|k|m)?(hours?|hrs?|cycles?|miles|revolutions|revs)|h|days|weeks?|wks|months|years|yrs|min(ute)?s?"
    r"|sec(ond)?s?|kms?|kilomet(er|re)s|starts|operations|actuations|flights|landings|rounds"
)
_TIME_WORD = re.compile(
    r"times?|life(times?|span)?|duration|(fu|run|up|s|surv|study|fail)time|follow(up)?|survival|tte|ttf|tbf|exposure"
    r"|mileage|distance|odometer|usage|tenure"
)
_QUALIFIER = re.compile(
    r"of|in|to|at|on|or|until|between|up|fu|total|observed|operat(ing|ion)|running|run|service|use|test|flight|engine"
    r"|fatigue|surv|study|fail(ures?|ed)?|event|death|breakdown|censor(ed|ing)?|suspension|exit|stop|end|age|number"
    r"|(hundred|thousand|million)s?|\d+"
)
_DOUBTFUL_TIME = re.compile(r".*time\d?|t\d|day|month|year")

EXIT = re.compile(r"(t_?|time_|age_?(at_)?)?(stop|exit)(_time|_age)?|end(_time)?|_?t|age_at_(failure|death|event)")
ENTRY = re.compile(r"((delayed|late)_)?(entry|enter)(_\w+)?|time_(of|at)_entry|(left_)?trunc(at(ion|ed))?(_\w+)?|tl")
ENTRY_AGE = re.compile(r"age_?(at_)?(entry|start)|(entry|start)_age")
LAST_INSPECTED = re.compile(r"last_inspect\w*")
START = re.compile(rf"(t_?|time_)?(start|begin)(_time)?|_?t(ime)?_?0|{LAST_INSPECTED.pattern}")

COUNT = re.compile(
    r"counts?|qty|quantity|freq(uency)?|n|weights|units|number_in_(state|group)"
    r"|(number|num|no)_(of_)?(units|items|systems)|(unit|item|system)_count"
)
MAYBE_COUNT = re.compile(r"weight|wt|w|number|num|\w+_(count|qty|quantity)|(number|num|no)_of_\w+")
IDENTIFIER = re.compile(r"(\w+_)?id|serial(_n\w+)?|s/?n|rownames|unnamed_0|index|no|obs|unit|item|specimen|name")

_HOW_MANY, _FLAG = r"((n|no|num|number)_(of_)?|is_|has_)?", r"(_flag|_indicator|_ind)?"
# Under the first kind of heading 1 means still working, and under the second it means failed.
CENSORED = re.compile(
    rf"{_HOW_MANY}(right_?)?(cens(or(ed|ing)?)?|cnsr|susp(ended|ensions?)?|surviv(ed|ors?)|withdraw(n|als)|run_?outs?"
    rf"|(still_)?(working|running|alive)){_FLAG}"
)
FAILED = re.compile(rf"{_HOW_MANY}(fail(ed|ures?)?|event(_observed)?|observed|dead|delta){_FLAG}")
NEUTRAL = re.compile(
    r"((failure|event|unit|censor(ing)?)_(status|type|code))|status|state|outcome|condition|(state_)?f(/|_or_)s|s/f"
)
# These may be a status too, but less surely, so they give way to the three kinds above.
MAYBE_FAILED = re.compile(rf"{_HOW_MANY}(deaths?|died|events|broken?|e|_?d){_FLAG}")
MAYBE_NEUTRAL = re.compile(r"\w+_status|status_\w+|fustat|c")
FAILURE_MODE = re.compile(r"(failure_)?(mode|cause)|(mode|cause)_of_failure")
# R's data sets write 1 for a failure under these headings, and JMP's write 1 for a survivor.
BOTH_WAYS = re.compile(rf"cens(or(ing)?)?{_FLAG}|c")

FAILED_WORDS = {
    *("f", "fail", "failed", "failure", "event", "dead", "died", "death", "deceased", "broken", "broke", "breakdown"),
    *("uncensored", "not_censored", "complete", "exact"),
}
WORKING_WORDS = {
    *("s", "susp", "suspend", "suspended", "suspension", "c", "cens", "censor", "censored", "rc", "right_censored"),
    *("right", "r_censored", "survived", "survivor", "surviving", "alive", "living", "still_alive", "withdrawn"),
    *("working", "running", "operating", "operational", "ok", "in_service", "still_working", "still_running"),
    *("not_failed", "unfailed", "no_failure", "runout", "run_out", "intact", "pass", "passed"),
}
OTHER_CENSORING = re.compile(r"(left|interval|l|i)_censored|left|interval")
YES, NO = {"1", "yes", "y", "true", "t", "x"}, {"0", "no", "n", "false"}


class Time(IntEnum):
    """How surely a heading names the time, the surest first. Release 0.2.0 knew `PLAIN`, `NAMED` and `AGE`."""

    PLAIN = 0  # time, Time (h)
    NAMED = 1  # duration, time to failure
    LIKELY = 2  # Kilometers, Operating hours, futime, stop
    DOUBTFUL = 3  # diagtime, repair hours
    AGE = 4  # a unit's life, or a fact about a patient


def plain_heading(heading: str) -> str:
    """A heading as a keyword, without a remark in brackets or closing punctuation: `Qty. (pcs)` is `qty`."""
    return keyword(re.sub(r"[(\[].*|[.?:#]", " ", heading, flags=re.S))


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def time_rank(heading: str) -> Time | None:
    if _PLAIN_TIME.fullmatch(heading.lstrip("# ")):
        return Time.PLAIN
    word = plain_heading(heading)
    if _NAMED_TIME.fullmatch(word):
        return Time.NAMED
    if word == "age":
        return Time.AGE
    if any(kind.fullmatch(word) for kind in (ENTRY, ENTRY_AGE, START)):
        return None
    words = _words(re.sub(r"[(\[].*", "", heading, flags=re.S))
    others = [each for each in words if not _UNIT.fullmatch(each) and not _TIME_WORD.fullmatch(each)]
    has_time = len(others) < len(words)
    if EXIT.fullmatch(word) or (has_time and all(map(_QUALIFIER.fullmatch, others))):
        return Time.LIKELY
    return Time.DOUBTFUL if has_time or names_unit(heading) or _DOUBTFUL_TIME.fullmatch(word) else None


def names_unit(heading: str) -> bool:
    return any(map(_UNIT.fullmatch, _words(heading)))


def status_word(text: str) -> str:
    number = without_zero_decimals(text)
    return number if re.fullmatch(r"-?\d+", number) else keyword(text.rstrip("."))


def without_zero_decimals(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", text)
