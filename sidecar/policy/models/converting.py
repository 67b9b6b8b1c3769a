"""Makes the ONNX graph and the tokenizer of a BERT token classifier that comes only with safetensors weights.

The usual converter needs PyTorch, which is gigabytes. BERT itself is the few lines below.
"""

import json
from typing import Any

import numpy as np

from .files import BadModelError, find_file

_START = """
<ir_version: 9, opset_import: ["" : 20]>
bert (int64[rows, tokens] input_ids) => (float[rows, tokens, labels] logits) {
    words = Gather(embeddings_word_embeddings_weight, input_ids)
    length = Shape<start = 1>(input_ids)
    positions = Slice(embeddings_position_embeddings_weight, zero, length)
    segment = Gather(embeddings_token_type_embeddings_weight, zero)
    placed = Add(words, positions)
"""


def can_convert(model: str) -> bool:
    try:
        config = json.loads(find_file(model, "config.json").read_bytes())
        return bool(
            config["architectures"] == ["BertForTokenClassification"] and config["hidden_act"] == "gelu"
        )
    except (ValueError, KeyError, TypeError):
        return False


def bert_graph(model: str) -> bytes:
    """The graph has no attention mask, since the runtime never pads a row."""
    try:
        from onnx import numpy_helper, parser
        from safetensors.numpy import load_file
    except ImportError as error:
        raise BadModelError(
            f"{model} has no model.onnx, so it needs the packages onnx and safetensors"
        ) from error
    config = json.loads(find_file(model, "config.json").read_bytes())
    weights = {
        name.removeprefix("bert.").replace(".", "_"): np.asarray(
            value.T if _is_dense(name) else value, np.float32
        )
        for name, value in load_file(find_file(model, "model.safetensors")).items()
        if "pooler" not in name and "position_ids" not in name
    }
    heads, width = config["num_attention_heads"], config["hidden_size"]
    constants: dict[str, Any] = {
        "zero": np.array([0], np.int64),
        "split": np.array([0, 0, heads, width // heads], np.int64),
        "joined": np.array([0, 0, width], np.int64),
        "scale": np.array((width // heads) ** -0.5, np.float32),
    }
    graph = parser.parse_model(_START + "\n".join(_layers(config)) + "}")
    graph.graph.initializer.extend(
        numpy_helper.from_array(v, name) for name, v in (weights | constants).items()
    )
    return bytes(graph.SerializeToString())


def _is_dense(name: str) -> bool:
    return name.endswith("weight") and "embeddings" not in name


def _layers(config: dict[str, Any]) -> list[str]:
    lines: list[str] = []

    def node(operator: str, *inputs: str) -> str:
        lines.append(f"v{len(lines)} = {operator}({', '.join(inputs)})")
        return f"v{len(lines) - 1}"

    def dense(name: str, x: str) -> str:
        return node("Add", node("MatMul", x, f"{name}_weight"), f"{name}_bias")

    def normalized_sum(name: str, x: str, y: str) -> str:
        operator = f"LayerNormalization<epsilon = {config['layer_norm_eps']:.20f}>"
        return node(operator, node("Add", x, y), f"{name}_LayerNorm_weight", f"{name}_LayerNorm_bias")

    def by_head(name: str, x: str, order: str) -> str:
        return node(f"Transpose<perm = [{order}]>", node("Reshape", dense(name, x), "split"))

    x = normalized_sum("embeddings", "placed", "segment")
    for number in range(config["num_hidden_layers"]):
        layer = f"encoder_layer_{number}"
        query = by_head(f"{layer}_attention_self_query", x, "0, 2, 1, 3")
        key = by_head(f"{layer}_attention_self_key", x, "0, 2, 3, 1")
        value = by_head(f"{layer}_attention_self_value", x, "0, 2, 1, 3")
        attention = node("Softmax", node("Mul", node("MatMul", query, key), "scale"))
        mixed = node(
            "Reshape", node("Transpose<perm = [0, 2, 1, 3]>", node("MatMul", attention, value)), "joined"
        )
        x = normalized_sum(f"{layer}_attention_output", dense(f"{layer}_attention_output_dense", mixed), x)
        hidden = node("Gelu", dense(f"{layer}_intermediate_dense", x))
        x = normalized_sum(f"{layer}_output", dense(f"{layer}_output_dense", hidden), x)
    classified = dense("classifier", x)
    return [*lines, f"logits = Identity({classified})"]


def bert_tokenizer(model: str) -> dict[str, Any]:
    """What `tokenizer.json` would hold, made from the older `vocab.txt`."""
    words = find_file(model, "vocab.txt").read_bytes().decode().removesuffix("\n").split("\n")
    vocabulary = {word: index for index, word in enumerate(words)}
    settings = json.loads(find_file(model, "tokenizer_config.json").read_bytes())
    return {
        "version": "1.0",
        "added_tokens": [],
        "normalizer": {
            "type": "BertNormalizer",
            "clean_text": True,
            "handle_chinese_chars": True,
            "strip_accents": None,
            "lowercase": settings.get("do_lower_case", True),
        },
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "post_processor": {
            "type": "BertProcessing",
            "cls": ["[CLS]", vocabulary["[CLS]"]],
            "sep": ["[SEP]", vocabulary["[SEP]"]],
        },
        "decoder": None,
        "model": {
            "type": "WordPiece",
            "unk_token": "[UNK]",
            "continuing_subword_prefix": "##",
            "max_input_chars_per_word": 100,
            "vocab": vocabulary,
        },
    }
