"""The kinds `person` and `place`."""

import re

import pytest

from policies.pii_mask.finding.detectors import DEFAULT_KINDS, Allowed, Detector
from policies.pii_mask.finding.names import LONGEST_PASSAGE, NameFinder
from policies.pii_mask.masking.text import Cursor, TextMasker
from sidecar.policy import Refuse
from sidecar.policy.models import Loading
from tests.policies.test_pii_exemptions import assert_masked_however_cut, masked


def stand_in(most_characters=100_000, allowed=None):
    """Returns a detector whose model knows one name, and the list of the passages that it has read."""
    read = []

    def tag(passages):
        read.extend(passages)
        return [
            [(*match.span(), "person") for match in re.finditer("Kim(?: Lee)?", each)] for each in passages
        ]

    names = NameFinder(Loading("name model", lambda: tag), most_characters)
    return Detector(DEFAULT_KINDS, (), allowed, names), read


def test_a_stream_gives_the_model_the_same_passages_as_the_whole_text():
    text = 'Ask Dr. Kim Lee today. She said "yes", at kim@example.org\n' + "and so on with Kim Lee " * 60
    detector, read = stand_in()
    expected = text.replace("Kim Lee", "*" * 7).replace("kim@example.org", "*" * 15)
    assert masked([text], detector) == expected
    passages = list(read)
    assert_masked_however_cut(text, expected, detector)
    assert read == passages
    assert max(map(len, read)) <= LONGEST_PASSAGE


@pytest.mark.parametrize("unit", ["Kim ", "a", "Kim Lee, ", "\u4f60"])
def test_a_stream_holds_at_most_a_passage_and_a_word(unit):
    masker, cursor = TextMasker(stand_in()[0], "*"), Cursor()
    for _ in range(100):
        cursor = masker.feed(cursor, unit * 20, is_last=False)[1]
        assert len(cursor.held) <= LONGEST_PASSAGE + 64


def test_only_new_text_counts_against_the_bound():
    detector, read = stand_in(most_characters=100)
    turns = [f"This is turn {number} with Kim Lee.\n" for number in range(20)]
    with pytest.raises(Refuse, match="more than 100 new characters"):
        list(detector.find("".join(turns)))
    assert read == []
    for count in range(1, 21):
        assert len(list(detector.find("".join(turns[:count])))) == count
    assert read == turns


def test_a_name_in_code_or_on_the_operator_s_list_stays():
    text = "Kim.parse(x) src/Kim.java new Kim() get_Kim Kim Lee, "
    assert masked([text + "Kim"], stand_in(allowed=Allowed(["kim lee"]))[0]) == text + "***"
