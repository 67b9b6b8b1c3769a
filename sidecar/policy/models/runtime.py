"""Runs a transformer on ONNX Runtime: a sentence encoder, or a classifier of texts or of tokens."""

import json
import os
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

# Unless this is set when it is imported, ONNX Runtime reports on its use to its makers.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from tokenizers import Tokenizer

from .converting import bert_graph, bert_tokenizer, can_convert
from .files import BadModelError, find_file

Floats = NDArray[np.float32]

# BERT and its kin have this many positions.
MOST_TOKENS = 512
# Larger runs were no faster for each token, and the runtime keeps the memory of its largest run.
_TOKENS_PER_RUN = 512
# Rounding moves an output by about 1e-6 of its largest value, and dynamic quantisation by about 1e-2.
_ROUNDING = 1e-4


class Model:
    """Gives each row of token ids an output that does not depend on the other rows in its batch."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._lock = threading.Lock()
        self._is_loaded = False

    @staticmethod
    def shared(name: str) -> "Model":
        """Routes that name one model share it, whatever their policy, and it is freed with the last."""
        with _models_lock:
            model = _models.setdefault(name, Model(name))
        with model._lock:
            if not model._is_loaded:
                model._load()
        return model

    def config(self) -> dict[str, Any]:
        """Reads `config.json`, whose `id2label` names a classifier's outputs. It may need a download."""
        try:
            return dict(json.loads(find_file(self.name, "config.json").read_bytes()))
        except (json.JSONDecodeError, TypeError) as error:
            raise BadModelError(f"the config.json of {self.name} is not a JSON object: {error}") from error

    def tokenize(self, text: str) -> list[int]:
        """The ids of the whole text, with the model's marks at both ends. It may exceed `MOST_TOKENS`."""
        return list(self.tokenizer.encode(text).ids)

    def run(self, rows: Sequence[Sequence[int]]) -> Iterator[tuple[int, Floats]]:
        """Yields each row's index with its output, in any order, so that few outputs are held at once.

        Only rows of one length share a run, so no work goes into padding and none can leak from it.
        """
        by_length = defaultdict(list)
        for index, row in enumerate(rows):
            by_length[len(row)].append(index)
        for length, indexes in by_length.items():
            size = max(1, _TOKENS_PER_RUN // length) if self._can_batch else 1
            for start in range(0, len(indexes), size):
                run = indexes[start : start + size]
                yield from zip(run, self._run([rows[index] for index in run]), strict=True)

    def _load(self) -> None:
        tokenizer, graph = _find(self.name)
        options = onnxruntime.SessionOptions()
        # The executor's own threads run calls side by side. More threads inside a run gained nothing.
        options.intra_op_num_threads = 1
        try:
            self.tokenizer = _read_tokenizer(tokenizer)
            self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
            self._inputs = [each.name for each in self._session.get_inputs()]
            outputs = [each.name for each in self._session.get_outputs()]
            self.output = next((n for n in ("sentence_embedding", "logits") if n in outputs), outputs[0])
            self._try_out()
        except Exception as error:  # Neither library has a public class for its errors.
            raise BadModelError(f"{self.name} is not a text model in ONNX: {error}") from error
        self._is_loaded = True

    def _run(self, rows: Sequence[Sequence[int]]) -> Floats:
        ids = np.array(rows, np.int64)
        known = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        output: Floats = self._session.run([self.output], {name: known[name] for name in self._inputs})[0]
        return output

    def _try_out(self) -> None:
        """A dynamically quantised model scales a whole run by its largest value, so one row moves another."""
        ids = self.tokenize("Where is my order? It was due on Monday, and nobody answers the phone.")
        rows = [ids[turn:] + ids[:turn] for turn in range(4)]
        alone = np.concatenate([self._run([row]) for row in rows])
        self._can_batch = bool(np.abs(self._run(rows) - alone).max() <= _ROUNDING * np.abs(alone).max())
        # An output has `width` numbers, either for the whole row or for each of its tokens.
        self.is_per_token, self.width = alone.ndim == 3, int(alone.shape[-1])


_models: weakref.WeakValueDictionary[str, Model] = weakref.WeakValueDictionary()
_models_lock = threading.Lock()


def _find(model: str) -> tuple[bytes, str | bytes]:
    """Returns the tokenizer's JSON, and the graph's path or the graph itself."""
    try:
        tokenizer, graph = (find_file(model, each) for each in ("tokenizer.json", "model.onnx"))
    except (BadModelError, OSError):
        # With no answer from the hub, the cache may still have the weights to convert.
        if not can_convert(model):
            raise
        return json.dumps(bert_tokenizer(model)).encode(), bert_graph(model)
    return tokenizer.read_bytes(), str(graph)


def _read_tokenizer(source: bytes) -> Any:
    """A model's file may ask for padding, which is waste here, or for truncation, which would hide text."""
    described = json.loads(source) | {"padding": None, "truncation": None}
    tokenizer = Tokenizer.from_str(json.dumps(described))
    # From version 1.0 of the library, only a compiled tokenizer can encode.
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
