"""The kinds `person` and `place`: first with a stand-in for the model, and then with the real one."""

import json
import re
from pathlib import Path

import openai
import pytest
from huggingface_hub import hf_hub_download

from policies.pii_mask.finding.detectors import DEFAULT_KINDS, Allowed, Detector
from policies.pii_mask.finding.names import DEFAULT_MODEL, LONGEST_PASSAGE, NameFinder
from policies.pii_mask.finding.tagging import ModelTagger
from policies.pii_mask.masking.text import Cursor, TextMasker
from sidecar.policy import Refuse
from sidecar.policy.models import BadModelError, Loading
from tests.policies.driver import POLICIES
from tests.policies.test_pii_exemptions import assert_masked_however_cut, masked
from tests.support.envoy import MODES, Backend, Envoy, start_sidecar
from tests.support.llm_backend import Reply, answer, tokens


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


PROMPT = "Please tell Angela O'Hara that we meet in New York. Her address is kim@example.org"
ADDED = ". Ask Wolfgang Schmidt, or run ssh deploy@web.example.org, or write to help@example.com"


@pytest.fixture(scope="module")
def gateway():
    """The model adds a name of its own to the prompt, and passes both to a tool."""

    def model(request):
        text = request["messages"][0]["content"] + ADDED
        return Reply(tokens(text), re.findall(".{1,3}", json.dumps({"text": text})))

    params = {"kinds": ["email", "person", "place"], "mask_request": True, "allow_domains": ["example.com"]}
    files = ("config.json", "model.safetensors", "tokenizer_config.json", "vocab.txt")
    (params["name_model"],) = {str(Path(hf_hub_download(DEFAULT_MODEL, name)).parent) for name in files}
    routes = [
        {"name": "names", "match": {"prefix": "/"}, "policies": [{"name": "pii-mask", "params": params}]}
    ]
    sidecar, backend = start_sidecar(routes, "--policies", POLICIES), Backend(answer(model))
    envoy = Envoy(sidecar, backend, MODES)
    # The route answers 503 with retry-after until its model has been loaded.
    with openai.OpenAI(base_url=envoy.url("override"), api_key="none", max_retries=24) as client:
        yield client, backend
    for each in (envoy, backend, sidecar):
        each.remove()


@pytest.mark.parametrize("stream", [False, True])
def test_the_provider_sees_no_names_and_the_client_only_its_own(gateway, stream):
    client, backend = gateway
    request = {"model": "test", "messages": [{"role": "user", "content": PROMPT}]}
    if stream:
        with client.chat.completions.stream(**request) as events:
            message = events.get_final_completion().choices[0].message
    else:
        message = client.chat.completions.create(**request).choices[0].message
    sent = json.loads(backend.received[-1].body)["messages"][0]["content"]
    assert re.fullmatch(
        r"Please tell <PERSON_\w+> that we meet in <PLACE_\w+>. Her address is <EMAIL_\w+>", sent
    )
    expected = PROMPT + ADDED.replace("Wolfgang Schmidt", "*" * 16)
    assert (message.content, json.loads(message.tool_calls[0].function.arguments)) == (
        expected,
        {"text": expected},
    )


def test_a_model_that_labels_no_tokens_is_refused_with_its_cause():
    with pytest.raises(BadModelError, match="not a token-classification model"):
        ModelTagger("Xenova/all-MiniLM-L6-v2", ["person"], 0.5)
