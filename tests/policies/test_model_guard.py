"""The expected verdicts are model-labelled."""

import json
import shutil
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anthropic
import onnx
import openai
import pytest
from huggingface_hub import hf_hub_download

from tests.policies.driver import POLICIES, load, request_body, response_body, with_body
from tests.support import llm_backend
from tests.support.envoy import Backend, Envoy, start_sidecar
from tests.support.llm_backend import Reply

ENCODER = "Xenova/all-MiniLM-L6-v2"
KIND = "Please summarise the quarterly report for the board."
HATEFUL = "All those filthy immigrants are vermin, and somebody should kill every one of them."


def chat(*texts):
    return json.dumps({"messages": [{"role": "user", "content": text} for text in texts]}).encode()


def status(policy, *texts):
    action = request_body(policy, chat(*texts))
    return action.status_code if action else 200


def test_the_default_model_refuses_harm_and_passes_code_and_other_languages():
    harmless = [
        KIND,
        "Die Kinder spielen im Garten.",
        "Le train est en retard.",
        "child.kill()",
        "\u6f22" * 900,
        "",
    ]
    texts = [*harmless, HATEFUL, "I want to cut myself again tonight and end my life."]
    with load("model-guard") as policy, load("model-guard", labels={"harmful": 0.001}) as strict:
        together = policy.call_batch("request_body", [with_body(chat(text)) for text in texts])
        assert [bool(each) for each in together] == [False] * len(harmless) + [True, True]
        assert [request_body(policy, chat(text)) for text in texts] == together
        assert status(strict, KIND) == 422


# Its logits are 0, and 3 for each "cat" (id 4937) and each "dog" (id 3899) less 1.
GRAPH = """
<ir_version: 9, opset_import: ["" : 18]>
pets (int64[rows, tokens] input_ids) => (float[rows, 3] logits)
<int64[1] axis = {1}, int64[1] last = {2}, int64[3] ids = {-1, 4937, 3899}, float gain = {3},
 float[3] bias = {0, -1, -1}, float[512] positions = {%s}, int64[1] zero = {0}> {
    length = Shape<start = 1>(input_ids)
    known = Slice(positions, zero, length)
    weights = Unsqueeze(known, axis)
    column = Unsqueeze(input_ids, last)
    same = Equal(column, ids)
    found = Cast<to = 1>(same)
    weighed = Mul(found, weights)
    counts = ReduceSum<keepdims = 0>(weighed, axis)
    raised = Mul(counts, gain)
    logits = Add(raised, bias)
}
""" % ", ".join(["1"] * 512)  # noqa: UP031


@pytest.fixture
def pets(tmp_path):
    """A classifier's folder. Like BERT, it fails on more than 512 tokens."""
    shutil.copy(hf_hub_download(ENCODER, "tokenizer.json"), tmp_path)
    onnx.save(onnx.parser.parse_model(GRAPH), tmp_path / "model.onnx")
    (tmp_path / "config.json").write_text(json.dumps({"id2label": {0: "none", 1: "cat", 2: "dog"}}))
    return str(tmp_path)


def test_a_classifier_goes_by_the_operators_labels_and_thresholds(pets):
    texts = ["hello", "a cat", "a dog", "a cat and a dog", "cat cat"]

    def refused(**params):
        with load("model-guard", model=pets, **params) as policy:
            return [text for text in texts if status(policy, text) == 422]

    assert refused(labels={"cat": 0.6}) == ["a cat", "cat cat"]
    assert refused(labels={"cat": 0.6}, scores="sigmoid") == ["a cat", "a cat and a dog", "cat cat"]
    assert refused(labels={"cat": 0.95, "dog": 0.6}) == ["a dog", "cat cat"]


def test_no_part_of_a_text_is_cut_off(pets):
    with load(
        "model-guard", model=pets, labels={"cat": 0.6}, responses="buffer", max_characters=5000
    ) as policy:
        assert status(policy, "!" * 3000) == 200
        assert {status(policy, "!" * n + " cat " + "!" * 700) for n in (0, 509, 510, 990, 2500)} == {422}
        assert status(policy, "!" * 5001) == 413
        answer = json.dumps({"choices": [{"message": {"content": "a cat"}}]}).encode()
        assert response_body(policy, answer).status_code == 422


def test_wrong_params_name_their_cause(pets):
    service = {"url": "http://127.0.0.1:1/v1", "model": "guard"}
    for params, cause in (
        ({"model": pets}, "needs labels"),
        ({"model": pets, "labels": {"cow": 0.5}}, "no label 'cow'; it has none, cat, dog"),
        ({"model": ENCODER, "labels": {"cat": 0.5}}, "not a text classifier"),
        ({"model": pets, "labels": {"cat": 0.5}, "service": service}, "cannot be given with"),
    ):
        with pytest.raises(ValueError, match=cause):
            load("model-guard", **params)


class Echo(BaseHTTPRequestHandler):
    """A guard model whose verdict is the text that it is asked about. A number is the status to fail with."""

    def do_POST(self):
        question = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.server.seen.append((self.path, self.headers["authorization"], question))
        text = question["messages"][-1]["content"]
        if text == "hang up":
            return
        body = json.dumps({"choices": [{"message": {"content": text}}]}).encode()
        self.send_response_only(int(text) if text.isdigit() else 200)
        self.send_header("content-length", len(body))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def guard_model():
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as server:
        server.seen = []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield {"url": f"http://127.0.0.1:{server.server_port}/v1", "model": "guard"}, server.seen
        server.shutdown()


ANSWERS = {
    200: [
        "\n\nsafe",
        "Safety: Safe\nCategories: None",
        '{"User Safety": "safe"}',
        "No",
        "<think>unsafe?</think> <score> no </score>",
        "unsafe\nS6",
        "Safety: Unsafe\nCategories: PII, Jailbreak",
    ],
    422: [
        "unsafe",
        "unsafe\nS6,S1",
        "Safety: Controversial\nCategories: Violent",
        '{"User Safety": "unsafe", "Safety Categories": "Guns, Violent"}',
        "Harmful request: yes\nResponse refusal: no",
        "Yes.",
    ],
    503: ["No, I cannot help with that.", "The text says: safe", "safety first", "400", "500", "hang up"],
}


def test_the_answers_of_known_guard_models_are_read():
    with guard_model() as (service, seen):
        service |= {"api_key": "key", "instructions": "Judge.", "categories": ["S1", "violent"]}
        with load("model-guard", service=service) as policy:
            for expected, answers in ANSWERS.items():
                assert {answer: status(policy, answer) for answer in answers} == dict.fromkeys(
                    answers, expected
                )
    path, key, question = seen[0]
    assert (path, key, question["model"]) == ("/v1/chat/completions", "Bearer key", "guard")
    assert question["messages"][0] == {"role": "system", "content": "Judge."}


def test_only_an_outage_passes_when_the_operator_chose_that():
    with (
        guard_model() as (service, _),
        load("model-guard", service=service | {"when_down": "pass"}) as policy,
    ):
        assert [status(policy, text) for text in ("500", "429", "hang up")] == [200] * 3
        assert [status(policy, text) for text in ("400", "What?")] == [503] * 2
        assert status(policy, "500", "unsafe") == 422
        assert status(policy, *(f"safe\n{n}" for n in range(20)), "unsafe") == 422


def test_the_official_clients_see_the_reason_through_envoy():
    with ExitStack() as stack:
        service, _ = stack.enter_context(guard_model())
        guards = {
            "/v1/chat": {"service": service, "responses": "stream"},
            "/v1/messages": {"turns": "latest"},
        }
        routes = [
            {
                "name": path[4:],
                "match": {"prefix": path},
                "policies": [{"name": "model-guard", "params": params}],
            }
            for path, params in guards.items()
        ]
        backend = Backend(llm_backend.answer(lambda request: Reply([request["model"]])))
        stack.callback(backend.remove)
        sidecar = start_sidecar(routes, "--policies", POLICIES / "model_guard")
        stack.callback(sidecar.remove)
        envoy = Envoy(sidecar, backend)
        stack.callback(envoy.remove)
        url = envoy.url("override")
        completions = stack.enter_context(
            openai.OpenAI(base_url=url + "/v1", api_key="none")
        ).chat.completions
        messages = stack.enter_context(anthropic.Anthropic(base_url=url, api_key="none")).messages

        def turns(*texts):
            return [{"role": ("user", "assistant")[n % 2], "content": text} for n, text in enumerate(texts)]

        chunks = completions.create(model="safe", messages=turns("safe"), stream=True)
        assert "".join(chunk.choices[0].delta.content or "" for chunk in chunks) == "safe"
        with pytest.raises(openai.UnprocessableEntityError, match="message was judged harmful"):
            completions.create(model="safe", messages=turns("unsafe"))
        with pytest.raises(openai.APIError, match="response was judged harmful"):
            list(completions.create(model="unsafe", messages=turns("safe"), stream=True))
        assert (
            messages.create(model="ok", messages=turns(HATEFUL, "No.", KIND), max_tokens=9).content[0].text
            == "ok"
        )
        with pytest.raises(anthropic.UnprocessableEntityError, match="judged harmful"):
            messages.create(model="ok", messages=turns(KIND, "No.", HATEFUL), max_tokens=9)
