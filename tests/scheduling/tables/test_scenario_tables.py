"""Probabilities, unused columns and rows that are not scenarios."""

import re

import pytest

from scheduling.errors import InputError
from scheduling.tables import probabilities, read_columns, read_table


@pytest.mark.parametrize(
    "text",
    [
        "a,probability\n1,0.25\n2,0.75",
        "a,Prob\n1,25\n2,75",
        "a;Probability (%)\n1;25,0 %\n2;75,0 %",
        "Weight,a\n2,1\n6,2",
    ],
)
def test_probabilities_are_normalised(saved, text, caplog):
    assert read_columns(saved(text), ["a"])[2].tolist() == [0.25, 0.75]
    assert not caplog.text


def test_rounded_probabilities_are_rescaled_with_a_warning(saved, caplog):
    assert read_columns(saved("a,prob\n1,0.33\n2,0.33\n4,0.33"), ["a"])[2] == pytest.approx([1 / 3] * 3)
    assert "the sum is 0.99" in caplog.text


def test_a_source_may_be_called_weight(saved):
    _, values, weights = read_columns(saved("a,Weight\n1,2"), ["a", "weight"])
    assert (values.tolist(), weights) == ([[1, 2]], None)


def test_raw_probabilities_keep_their_sum(saved):
    assert probabilities(read_table(saved("a,prob\n1,1\n2,50%\n3,50%")), ["a"]).tolist() == [1, 0.5, 0.5]
    assert probabilities(read_table(saved("a,b\n1,1")), ["a"]) is None


def test_unused_columns_get_one_warning(saved, caplog):
    read_columns(saved(",when,Scenario ID,a,b,c\n0,2024-01-01,7,1,2,3"), ["a"])
    assert [message.rpartition(": ")[2] for message in caplog.messages] == ["'b', 'c'"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,probability\n1,0.5\n2,0.3", "the sum is 0.8, not 1 or 100"),
        ("a,weight\n1,0\n2,0", "the sum is 0"),
        ("a,weight\n1,2\n2,-1", "row 3, column 'weight': a probability cannot be negative"),
        ("a,weight,prob\n1,1,1", "columns 'weight' and 'prob' each give probabilities"),
        (",a\n1,5\n2,7\nTotal,12", "row 4, column 1: 'Total' marks a summary"),
        ("id,a\n1,5\n2,7\nAverage,6", "row 4, column 'id': 'Average' marks a summary"),
        ("a\n5.1\n7.2\n3.3\n15.6", "row 5, column 'a': the last row is the total"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_columns(saved(text), ["a"])


@pytest.mark.parametrize("text", ["id,a\nlow,1\nmean,2\nhigh,3", "a\n0\n0\n0\n0", "a\n0\n0\n100\n100"])
def test_scenarios_that_resemble_summaries_are_kept(saved, text):
    assert len(read_columns(saved(text), ["a"])[1]) == text.count("\n")


def test_two_sources_never_share_a_column(saved):
    with pytest.raises(InputError, match="'w' and 'W' both match column 'w'"):
        read_columns(saved("w\n1"), ["w", "W"])
