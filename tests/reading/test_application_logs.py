import numpy as np
import pandas as pd
import pytest

from surf_hf.reading import ReadingWarning, read_log

MOMENTS = pd.Timestamp("2024-03-13 21:16:07") + pd.to_timedelta(np.cumsum(np.arange(12) * 17_923), unit="s")
SECONDS = ((MOMENTS - pd.Timestamp(0)) / pd.Timedelta("1s")).to_numpy()
MESSAGES = ["started", 'lost "link, retry 2; waiting | now', "job due 2031-01-01 00:00:00 was moved"]
TRACEBACK = 'Traceback (most recent call last):\n  File "a.py", line 3, in f\n\nValueError: no, 3\n'
LEVELS = ["INFO", "ERROR"]


def log_of(pattern, run_on=""):
    lines = [
        moment.strftime(pattern).format(level=LEVELS[n % 2], letter="IE"[n % 2], text=MESSAGES[n % 3], n=n % 2)
        for n, moment in enumerate(MOMENTS)
    ]
    return "".join(f"{line}\n{run_on * (n % 2)}" for n, line in enumerate(lines)).encode()


@pytest.mark.parametrize("run_on", ["", TRACEBACK], ids=["plain", "tracebacks"])
@pytest.mark.parametrize(
    ("pattern", "shift", "labels"),
    [
        ("%F %T,250 - app - {level} - {text}", 0.25, LEVELS),
        ("%F %T,250 {level} saved", 0.25, LEVELS),
        ("[%F %T] production.{level}: {text}", 0, LEVELS),
        ("{level}  [main] %F %T,250 Server.java:41 - {text}", 0.25, LEVELS),
        ("%FT%T.250+01:00  {level} 1 --- [main] a.B : {text}", 0.25 - 3600, LEVELS),
        ("%F %T.250 | {level} | app:run:3 - {text}", 0.25, LEVELS),
        ("%d-%b-%Y %T.250 {level} [main] {text}", 0.25, LEVELS),
        ("%b %d, %Y %I:%M:%S %p a.B {level}: {text}", 0, LEVELS),
        ("%Y/%m/%d %T [error] 1#1: {text}", 0, ["error"]),
        ("[%a %b %d %T.250000 %Y] [core:notice] [pid 1] {text}", 0.25, ["notice"]),
        ('time="%FT%TZ" level=info msg="{text}"', 0, ["info"]),
        ("%F %T UTC [41] LOG:  {text}", 0, ["LOG"]),
        ("%FT%T.250+00:00 web sshd{n}[41]: {text}", 0.25, ["sshd0", "sshd1"]),
        ("<34>1 %FT%TZ web app{n} - ID47 - {text}", 0, ["app0", "app1"]),
        ("%y%m%d %H%M%S 148 {level} dfs.Node: {text}", 0, LEVELS),
        ("\x1b[32m%F %T\x1b[0m \x1b[1m{level}\x1b[0m {text}", 0, LEVELS),
        ("%F\xa0%T {level}\xa0{text}", 0, LEVELS),
        ("%F %T {text}", 0, ["event"]),
        ("[%m/%d/%Y, %I:%M:%S %p] Ana: {text}", 0, ["event"]),
        ('192.0.2.{n} - - [%d/%b/%Y:%T -0700] "GET /a,b HTTP/1.1" 200 5 "-" "Mo (X; Y)"', 7 * 3600, ["GET"]),
    ],
)
def test_every_line_with_a_time_is_an_event(pattern, shift, labels, run_on):
    log = read_log(log_of(pattern, run_on))
    assert (log.times - shift).tolist() == SECONDS.tolist()
    assert (log.labels, len(log)) == (labels, 1)


@pytest.mark.parametrize(
    ("pattern", "labels"),
    [
        ("%b %d %T web cron{n}[41]: {text}", ["cron0", "cron1"]),
        ("{letter}%m%d %T.000000   41 main.go:3] {text}", ["I", "E"]),
        ("%m-%d %T.000  1702  2395 {letter} Window: {text}", ["I", "E"]),
    ],
)
def test_a_log_with_no_year_is_given_one_or_takes_the_latest(pattern, labels):
    log = read_log(log_of(pattern), year=2024)
    assert (log.times.tolist(), log.labels) == (SECONDS.tolist(), labels)
    with pytest.warns(ReadingWarning, match="no year.*Pass year"):
        guessed = read_log(log_of(pattern))
    assert np.diff(guessed.times).tolist() == np.diff(SECONDS).tolist()
    assert -2 < (pd.Timestamp.now() - guessed.axis.to_instants(guessed.times)[-1]).days <= 366


def test_the_fields_of_a_log_can_be_named():
    log = read_log(
        log_of('192.0.2.{n} - - [%d/%b/%Y:%T +0000] "GET / HTTP/1.1" 20{n} 5'), id_column="client", type_column="status"
    )
    assert (log.ids, log.labels) == (["192.0.2.0", "192.0.2.1"], ["200", "201"])


def test_a_log_may_begin_in_the_middle_of_a_traceback():
    assert len(read_log(TRACEBACK.encode() + log_of("%F %T {level} {text}", TRACEBACK)).times) == 12


def test_a_line_with_its_time_elsewhere_is_warned_of():
    with pytest.warns(ReadingWarning, match=r"1 line with a time in another form or place.*line 13"):
        read_log(log_of("%F %T {level} {text}") + b"oops at 21:16:07\n")


def test_git_log_is_read_as_git_prints_it():
    commit = "commit 0123abcd\nAuthor: Dev {n} <d@x.org>\nDate:   %a %b %d %T %Y +0000\n\n    Date: {text}\n"
    log = read_log(log_of(commit), id_column="author")
    assert (sorted(log.times), len(log)) == (SECONDS.tolist(), 2)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time,type,message\n", "%F %T,{level},{text}"),
        ("Level,Date and Time,Event ID\n", '{level},%m/%d/%Y %I:%M:%S %p,{n},"It ended.\n\nSee, the details."'),
        ('"time" "type"\n', '"1{n}" "%F %T" "{level}"'),
        ("#Software: IIS\n#Fields: date time type s-port\n", "%F %T {level} 80"),
    ],
    ids=["unquoted message", "Event Viewer", "R's row names", "W3C"],
)
def test_a_table_whose_rows_do_not_match_its_header_is_read(header, pattern):
    log = read_log(header.encode() + log_of(pattern))
    assert (log.times.tolist(), len(log.labels)) == (SECONDS.tolist(), 2)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("at,type,tags\n", "%F %T,{level},a|b|c;d;e"),
        ("at;type;price, net, eur\n", "%d.%m.%Y %T;{level};1,5"),
        ("at|type|note\n", "%b %d, %Y %T|{level}|a, b"),
        ("at\ttype\tnote\n", "%a, %d %b %Y %T\t{level}\tone two"),
        ("at::type\n", "%F %T::{level}"),
        ("at^type\n", "%F %T^{level}"),
        ("Logged at,type,Full name\n", "%d %b %Y %I:%M:%S %p,{level},A B"),
    ],
)
def test_the_separator_that_makes_a_table_wins(header, pattern):
    log = read_log(header.encode() + log_of(pattern))
    assert (log.times.tolist(), log.labels) == (SECONDS.tolist(), LEVELS)
