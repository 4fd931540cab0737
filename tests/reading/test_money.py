import numpy as np
import pytest

from surf_hf.reading import ReadingWarning, read_log


def values_of(*cells, name="amount", **options):
    return read_log({"time": [*range(len(cells))], name: [*cells]}, **options).values


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["950 €", "1.200 €", "15.000 €"], [950, 1200, 15000]),
        (["950", "1.200", "-15.000"], [950, 1200, -15000]),
        (["1.234", "2.500", "3.125"], [1.234, 2.5, 3.125]),
        (["$1,234", "$2,567"], [1234, 2567]),
        (["950,50", "1200,-", "1.200,–", "80,-- €", "-7,-"], [950.5, 1200, 1200, 80, -7]),
        (["CHF 1'200.-", "CHF 3.50"], [1200, 3.5]),
        (["1 200:-", "35,50"], [1200, 35.5]),
        (["5.50 MXN", "-120 mxn"], [5.5, -120]),
        (["1\xa0200,50 Kč", "7 Kč"], [1200.5, 7]),
        (["Rs.50", "Rs. 1,23,456.50", "Rs 12,00,000"], [50, 123456.5, 1200000]),
        (["$ -", "$ (4.00)", "$.50", "$-3", "-", "$1e3"], [0, -4, 0.5, -3, np.nan, 1000]),
        (["R 12.50", "R7"], [12.5, 7]),
    ],
)
def test_money_is_read_in_its_local_spelling(cells, values):
    np.testing.assert_array_equal(values_of(*cells), values)


def test_a_mark_in_doubt_is_warned_of_and_settled_by_the_option():
    with pytest.warns(ReadingWarning, match="marking thousands.*decimal='.'"):
        assert values_of("1.459 €", "1.529 €").tolist() == [1459, 1529]
    assert values_of("1.459 €", "1.529 €", decimal=".").tolist() == [1.459, 1.529]


@pytest.mark.parametrize("name", ["Total", "Net Sales"])
def test_a_shop_s_usual_names_are_values(name):
    assert values_of("1.50", "2.25", name=name).tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("name", "cells"), [("amount", ["5K", "2M", "7"]), ("Fare paid", [1.5, 2, 3]), ("x", ["€1", "€2", "€3"])]
)
def test_a_column_of_money_is_never_dropped_silently(name, cells):
    with pytest.warns(ReadingWarning, match=f"{name}.*value_column"):
        assert values_of(*cells, name=name) is None


@pytest.mark.parametrize("columns", [{"amount": ["$1", "2 €"]}, {"amount": [1.5, 2], "Currency code": ["usd", "EUR"]}])
def test_several_currencies_are_warned_of(columns):
    with pytest.warns(ReadingWarning, match="several currencies"):
        read_log({"time": [1, 2], **columns})


def test_one_currency_or_a_converted_amount_is_not():
    assert read_log({"time": [1, 2], "amount": [1.5, 2], "currency": ["usd", "USD"]}).reading.warnings == []
    assert read_log({"time": [1, 2], "amount_usd": [1.5, 2], "currency": ["usd", "eur"]}).reading.warnings == []


def test_a_code_is_no_money_in_an_attribute():
    log = read_log({"time": [1, 2], "risk": ["R1", "R2"]}, attribute_columns="risk")
    assert list(log.attributes["risk"]) == ["R1", "R2"]
