"""Refuses LLM requests and responses that a model finds harmful.

The model is a `classifier` in this process, by default the one in `head`, or a guard model at a `service`.
"""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from sidecar.policy import Event, Events, Guard, GuardParams, param
from sidecar.policy.models import Loading, require_runtime
from sidecar.policy.models.files import NAME_RULES
from sidecar.policy.refusals import Errors

from .service import GuardModel, Service

if TYPE_CHECKING:
    from .classifier import Classifier

require_runtime()

# A guard model reads thousands of tokens, and each call pays for its long instructions again.
_SERVICE_WINDOW = 4000

_Threshold = Annotated[float, {"exclusiveMinimum": 0, "maximum": 1}]


@dataclass
class Params(GuardParams):
    model: Annotated[str | None, NAME_RULES] = param(
        None,
        "A text classifier in ONNX, as OWNER/NAME on the Hugging Face Hub or as a folder's absolute path.",
    )
    labels: Annotated[dict[str, _Threshold], {"minProperties": 1}] = param(
        {}, "The labels to refuse, each with the score from which it is. The default model has `harmful`."
    )
    scores: Literal["auto", "softmax", "sigmoid"] = param(
        "auto", "Whether the labels of `model` exclude each other (softmax) or not. `auto` reads its config."
    )
    service: Service | None = param(None, "A guard model to ask, in place of a classifier.")
    # The default model takes a core about eight seconds for this much, well within the call's timeout.
    max_characters: int = param(
        100_000,
        "The most text in one request. It bounds how long a request can hold up its batch.",
        minimum=1,
    )
    errors: Errors = param(
        "provider", "Whether a refusal is plain JSON, or in the format of the caller's API."
    )

    schema: ClassVar[dict[str, Any]] = {
        "anyOf": [{"not": {"required": ["model"]}}, {"required": ["labels"]}],
        "not": {"required": ["service", "labels"]},
    }

    def __post_init__(self) -> None:
        if self.service and (self.model or self.labels):
            raise ValueError("service cannot be given with model or labels")
        if self.model and not self.labels:
            raise ValueError("model needs labels, to say which of its labels are refused")


class ModelGuard(Guard[Params]):
    request_reason = "A message was judged harmful."
    response_reason = "The response was judged harmful."
    loading: "Loading[Classifier]"
    guard_model: GuardModel

    @classmethod
    def setup(cls) -> None:
        if cls.params.service:
            cls.guard_model, cls.window = GuardModel(cls.params.service), _SERVICE_WINDOW
            # An async `batch` makes this route async, so a request that waits holds no thread.
            cls.batch = cls.guard_model.judge  # type: ignore[method-assign, assignment]
        else:
            cls.loading = Loading("guard's model", lambda: _load(cls.params))

    @classmethod
    def teardown(cls) -> None:
        if cls.params.service:
            cls.guard_model.close()
        else:
            cls.loading.stop()

    @classmethod
    def batch(cls, texts: Sequence[str]) -> list[bool]:
        return cls.loading.get().judge(texts)

    def units(self, events: Events) -> AsyncIterator[Event]:
        return events.sentences()


def _load(params: Params) -> "Classifier":
    from .classifier import Classifier, OnnxScorer
    from .head import THRESHOLDS, Head

    scorer = OnnxScorer(params.model, params.scores) if params.model else Head.trained()
    return Classifier(scorer, params.labels or THRESHOLDS)
