import warnings

import pytest

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.reliability.field_data.failures import read_failures
from tests.reliability.formats.samples import FAILURES, save

COPIES = ("unit.1", "unit.2")


def read(tmp_path, content):
    return read_failures(save(tmp_path, "f.csv", content), COPIES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        FAILURES,
        FAILURES.replace(",", "\t").encode("utf-16"),
        FAILURES.replace(",", "  "),
        "sep=;\r\nTime, to failure;;\r\n;;\r\nTIME (h);Unit 1; unit_2\r\n"
        "12,5;0;1\r\n;;\r\n1.234,75;1,0;0\r\n0,125;2;0;",
        'unit.2 , unit.1 ,"time"\n1, 0, "12,5"\n\n0, 1, "1234,75"\n0, 2, "0,125"\n',
        ',time,unit.1,unit.2\n0,12.5,0,1\n1,"1,234.75",1,0\n,time,unit.1,unit.2\n2,1.25e-1,2.000,0\n',
    ],
)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, content):
    failures = read(tmp_path, content)
    assert failures.times.tolist() == [12.5, 1234.75, 0.125]
    assert failures.states.tolist() == [[0, 1], [1, 0], [2, 0]]


def test_either_part_may_be_absent(tmp_path):
    times = read(tmp_path, "Time\n\ntime\n1,5\n\n2,125\n")
    assert (times.times.tolist(), times.states, times.lines) == ([1.5, 2.125], None, (4, 6))
    states = read(tmp_path, "unit.1,unit.2\n0,1\n")
    assert (states.times, states.states.tolist()) == (None, [[0, 1]])


def test_what_is_left_out_or_guessed_is_warned_of(tmp_path):
    with pytest.warns(StochasticWarning, match="ignoring.*'tme' .did you mean 'time'"):
        assert read(tmp_path, FAILURES.replace("time", "tme")).times is None
    with pytest.warns(StochasticWarning, match="'1.250' is ambiguous"):
        assert read(tmp_path, "time;unit.1;unit.2\n1.250;0;0").times.tolist() == [1.25]


@pytest.mark.filterwarnings("ignore:.*ignoring columns")
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FAILURES.replace("unit.2", "unit.3"), ":1: no column for 'unit.2'"),
        (FAILURES.replace("unit.2", "Unit.1"), ":1: duplicate column"),
        (FAILURES.replace("12.5", "-1"), ":2: column 'time' must be 0 or more"),
        (FAILURES.replace("12.5", "12,5"), ":2: the row has 4 cells.*decimal comma"),
        (FAILURES.replace("0.125", '"0,125"'), ":4: .*another decimal mark"),
        (FAILURES.replace("2,0", "2.5,0"), ":4: column 'unit.1' must be a whole number"),
        (FAILURES.replace("2,0", "2"), ":4: column 'unit.2'.*not nothing"),
        ('time,note\n1,"open\n2,x\n3,y\n', ":2: a quoted cell takes in the rows below"),
        ("time\n1,250\n", ":2: column 'time' is ambiguous"),
        ("time\n", "no rows"),
        ("1,0,0\n", "no header"),
    ],
)
def test_a_mistake_names_its_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heading", "failed", "working"),
    [
        ("censored", "0", "1"),
        ("Suspended?", "no", "Yes"),
        ("right-censored", "", "x"),
        ("censored", "F", "T"),
        ("Censor", "F", "S"),
        ("failed", "TRUE", "FALSE"),
        ("failed", "T", "F"),
        ("event", "1.0", "0.0"),
        ("Event", "failure", "suspension"),
        ("status", "F", "S"),
        ("State F or S", "f", "s"),
        ("Status (F/S)", "Failed", "Still running"),
    ],
)
def test_a_status_column_is_read_as_people_write_it(tmp_path, heading, failed, working):
    failures = read(tmp_path, f"Qty.,{heading},time,unit.1,unit.2\n3,{failed},5,0,1\n1 200,{working},9,,\n")
    assert [counts.tolist() for counts in failures.split_counts()] == [[3, 0], [0, 1200]]
    assert heading in failures.reading[0] and "Qty." in failures.reading[1]


def test_numbers_under_a_neutral_heading_are_warned_of(tmp_path):
    with pytest.warns(StochasticWarning, match="1 or yes is read as failed"):
        assert read(tmp_path, "time,status\n5,1\n9,0\n").censored.tolist() == [False, True]


def test_a_heading_that_names_a_component_is_its_state(tmp_path):
    failures = read_failures(save(tmp_path, "f.csv", "time,Status,count\n5,0,1\n"), ("status", "count"))
    assert (failures.states.tolist(), failures.censored, failures.counts) == ([[0, 1]], None, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,status\n5,F\n9,\n", ":3: column 'status' must say whether the system failed"),
        ("time,censored\n5,0\n9,-1\n", ":3: column 'censored' must say"),
        ("time,censored\n5,0\n9,\n", ":3: column 'censored' must say"),
        ("time,censored,failed\n5,0,1\n9,1,1\n", ":3: columns 'censored', 'failed' disagree"),
        ("time,qty\n5,2.5\n", ":2: column 'qty' must be a whole number"),
        ("time,qty,count\n5,2,2\n", ":1: duplicate column 'count'"),
        ("status,qty\nF,2\n", ":1: the header has no time and no states"),
    ],
)
def test_an_unclear_status_or_count_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_life_table_gives_two_numbers_of_systems_at_each_time(tmp_path):
    failures = read(tmp_path, "Hours,Failures,Suspensions\n100,2,\n500,1,30\n")
    assert failures.times.tolist() == [100, 100, 500, 500]
    assert [counts.tolist() for counts in failures.split_counts()] == [[2, 0, 1, 0], [0, 0, 0, 30]]


def test_columns_that_only_sound_like_a_status_or_a_count_are_left_out(tmp_path):
    with pytest.warns(StochasticWarning, match="'failure' may say which.*counts as a failure.*--status-column"):
        failures = read(tmp_path, "n,time,units,failure\n" + "".join(f"{i},5,h,seal\n" for i in (1, 2, 3, 4)))
    assert (failures.censored, failures.counts) == (None, None)


def read_units(tmp_path, header, *columns, failed_values=(), **named):
    """Five systems, of which two failed in a total time of 2,500. The first column is their time."""
    rows = zip([120, 340, 500, 800, 740], *(column.split(",") for column in columns), strict=True)
    content = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    data = read_failures(save(tmp_path, "f.csv", content), ["u"], named, failed_values)
    return data.split_counts()[0].sum(), (data.times - (0 if data.entries is None else data.entries)).sum(), data


FLAGS, WORDS, AGES = "1,1,0,0,0", "failed,failed,suspended,running,running", "54,61,47,38,50"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "time",
    [
        *("Kilometers", "Weeks", "Months", "Miles", "Operating hours", "Thousands of Cycles", "Time to failure (h)"),
        *("futime", "survTime", "T", "Follow-up time", "Mileage [km]", "age", "Hours in service", "rfstime"),
    ],
)
@pytest.mark.parametrize(
    ("status", "cells"),
    [("Current status", WORDS), ("result", WORDS), ("death", FLAGS), ("Failure Mode", "seal,shaft,Censored,S,S")],
)
def test_a_table_that_leaves_no_doubt_gets_no_warning_and_says_how_it_was_read(tmp_path, time, status, cells):
    failures, total, data = read_units(tmp_path, f"{time},{status},Serial no.,sex", cells, "a,b,c,d,e", "F,F,F,F,F")
    assert (failures, total, data.columns) == (2, 2500, {"time": time, "status": status})
    notes = " ".join(data.reading)
    assert f"'{time}' is read as the time" in notes and "Not used: 'Serial no.', 'sex'" in notes and "--" not in notes


@pytest.mark.parametrize(
    ("header", "columns", "is_refused", "option", "settled"),
    [
        ("time,cens", [FLAGS], False, "--failed-value", {"failed_values": ["1"]}),
        ("Weeks,cens", [FLAGS], True, "--failed-value", {"failed_values": ["1.0"]}),
        ("time,status", ["2,2,1,1,1"], True, "--failed-value", {"failed_values": ["2"]}),
        ("time,status", ["bad,worse,good,good,good"], False, "--failed-value", {"failed_values": ["Bad", "worse"]}),
        ("Weeks,arrest", [FLAGS], True, "--status-column", {"status": "ARREST", "failed_values": ["1"]}),
        ("time,event,death", [FLAGS, "0,1,0,0,0"], False, "--status-column", {"status": "event"}),
        ("followup,age,event", [AGES, FLAGS], False, "'age'.*--time-column", {"time": "followup"}),
        ("edrel,age,event", [AGES, FLAGS], False, "'age'.*--time-column", {"time": "edrel"}),
        ("Miles,Months,event", [AGES, FLAGS], True, "--time-column", {"time": "Miles"}),
        ("time,start,event", [AGES, FLAGS], False, "--entry-column", {"entry": "none"}),
        ("time,entry,event", ["900,0,0,0,0", FLAGS], False, "--entry-column", {"entry": "none"}),
        ("Weeks,weight,event", [AGES, FLAGS], True, "--count-column", {"count": "none"}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, header, columns, is_refused, option, settled):
    with pytest.raises(InputError, match=option) if is_refused else pytest.warns(StochasticWarning, match=option):
        read_units(tmp_path, header, *columns)
    with warnings.catch_warnings(action="error"):
        assert read_units(tmp_path, header, *columns, **settled)[:2] == (2, 2500)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", ["time,entry", "stop,start", "tstop,tstart", "age,age at entry"])
def test_late_entry_is_read(tmp_path, header):
    assert read_units(tmp_path, f"{header},failed", "100,200,300,400,500", FLAGS)[:2] == (2, 1000)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("2,2,1,,1", {"failed_values": ["2"]}, ":5: column 'status' is empty"),
        (WORDS, {"failed_values": ["faild"]}, "has no 'faild' .did you mean 'failed'"),
        (WORDS, {"count": "stats"}, "--count-column names 'stats', which is no column .did you mean 'status'"),
        (WORDS, {"count": "time", "time": "time"}, "named twice"),
        ("900,0,0,0,0", {"entry": "status"}, ":2: the entry at 900 comes after the time 120"),
        ("F,Left,S,S,S", {}, ":3: column 'status' has 'Left'.*--last-working-column"),
    ],
)
def test_a_wrong_choice_of_columns_is_refused(tmp_path, cells, options, message):
    with pytest.raises(InputError, match=message):
        read_units(tmp_path, "time,status", cells, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content", ["Time to failure\n5\n9+\n", "Operating hours,result\nh,pcs\n5,F\n9,S\n", "T E\n5 1\n9 0\n"]
)
def test_spaces_units_and_a_plus_for_a_survivor(tmp_path, content):
    failures = read(tmp_path, content)
    assert (failures.times.tolist(), failures.censored.tolist()) == ([5, 9], [False, True])


def test_a_row_of_totals_is_no_system(tmp_path):
    with pytest.warns(StochasticWarning, match=":4: this row sums up"):
        assert read(tmp_path, "id,time\na,5\nb,9\nTotal:,14\n").times.tolist() == [5, 9]
