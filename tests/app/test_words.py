import re
from dataclasses import replace

import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.app.tables import as_on_screen, table_html
from surf_hf.app.typed import typed_days, typed_length, typed_number
from surf_hf.app.uploads import Upload
from surf_hf.app.wording import cautions, in_their_words
from surf_hf.formatting import csv_text
from surf_hf.sequences.timeline import DATES


@pytest.mark.parametrize(
    ("column", "file", "are_cases", "expected"),
    [
        ("CustomerID", "log.csv", False, "customers"),
        ("custno", "log.csv", False, "customers"),
        ("Ticket Number", "log.csv", True, "tickets"),
        ("card holder", "log.csv", False, "card holders"),
        ("battery_id", "log.csv", False, "batteries"),
        ("case:concept:name", "incidents 2025.csv", True, "incidents"),
        ("id", "log.csv", True, "cases"),
        ("Kundennummer", "log.csv", False, "ids"),
    ],
)
def test_ids_are_called_what_the_file_calls_them(column, file, are_cases, expected):
    upload = Upload(file, f"time,{column}\n1,a\n2,b\n3,a\n".encode())
    assert replace(upload.read({"id_column": column}), says_cases=are_cases).nouns.id.many == expected


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "Pass id_column='time_unit' to split it, or id_column=False to confirm.",
            "Choose 'time_unit' under “Id” to split it, or None under “Id” to confirm.",
        ),
        ("Mend it, or pass skip_bad_rows=True.", "Mend it, or tick “Skip bad rows”."),
        ("Pass dayfirst=False.", "Choose “Month first” under “Date order”."),
        ("Pass dayfirst=True or dayfirst=False.", "Choose “Day first” or “Month first” under “Date order”."),
        ("If not, pass dayfirst.", "If not, set “Date order”."),
        ("Pass time_column=['a', 'b'].", "Choose 'a' under “Time” and 'b' under “Rest of the time”."),
        ("Shorten `horizon`, or raise `holdout`.", "Shorten “How far ahead”, or raise “Test on”."),
        ("Supply more events, or `context`.", "Supply more events."),
        (
            'If the shop was shut, pass missing="zero".',
            "If the shop was shut, choose “Nothing happened” under “Days with no data”.",
        ),
        (
            "The log ends before the horizon, as 'log' and my.log do.",
            "The file ends before the forecast, as 'log' and my.log do.",
        ),
        ("The table in timezone.csv is too much to pass.", "The table in timezone.csv is too much to pass."),
    ],
)
def test_a_message_names_the_control(message, expected):
    assert in_their_words(message) == expected


def test_a_warning_uses_the_users_nouns_and_links_to_its_control():
    nouns = Upload.example("shop.csv").read({}).nouns
    assert cautions(["An id has no events in '<b>'. Shorten `horizon`."], nouns) == (
        '<p class="surf-warning">A customer has no purchases in &#x27;&lt;b&gt;&#x27;. '
        'Shorten <a href="#" data-control="horizon">“How far ahead”</a>.</p>'
    )


def test_a_typed_number_may_have_separators_and_a_currency_but_is_never_guessed_at():
    assert [typed_number(text, "target") for text in ("12,000", "$1.5k", "-3", "40 €")] == [12000, 1500, -3, 40]
    for text in ("1,5", "lots", "15%", ""):
        with pytest.raises(InputError, match="Write a number"):
            typed_number(text, "target")


def test_typed_days_become_those_of_closed():
    assert typed_days(" 2025-12-25; 2025-12-31 to 2026-01-02,", "closed") == ["2025-12-25", "2025-12-31..2026-01-02"]


@pytest.mark.parametrize("text", ["25/12/2025", "2025-02-30", "2025-12-26 to 2025-12-24"])
def test_days_that_are_not_clear_are_refused(text):
    with pytest.raises(InputError, match=f"`closed` has '{text}'"):
        typed_days(text, "closed")


def test_a_bare_number_is_not_taken_for_seconds():
    with pytest.raises(InputError, match="such as 10d"):
        typed_length("10", DATES, "deadline")


def test_the_screen_has_separators_and_its_download_has_the_same_columns():
    shown = pd.DataFrame({"Id": ["=a", "1234"], "Spend": [1234.5, None], "Age": pd.to_timedelta(["27h", "90s"])})
    html = table_html(shown)
    assert re.findall(r">([^<]*)</td>", html) == ["=a", "1,234.5", "1d 3h", "1234", "", "1min 30s"]
    assert re.findall(r'data-order="([\d.]+)"', html) == ["1234.5", "97200", "90"]
    assert csv_text(as_on_screen(shown)).splitlines() == ["Id,Spend,Age", "'=a,1234.5,1d 3h", "1234,,1min 30s"]
