"""Sets and removes request and response headers."""

from dataclasses import dataclass
from typing import Annotated

from sidecar.policy import Headers, Policy, Request, Response, param
from sidecar.policy.params import HeaderName

Value = Annotated[
    str | float | bool,
    {"title": "a value with no control character but a tab", "pattern": r"^[^\x00-\x08\x0a-\x1f\x7f]*$"},
]


@dataclass
class Edits:
    set: dict[HeaderName, Value] = param({}, "Header names and the values that replace theirs.")
    remove: list[HeaderName] = param([], "Names of the headers to remove.")

    def __post_init__(self) -> None:
        # The gateway sends 5 as 5.0, and Python writes true as True.
        self._texts = {
            name.lower(): value if isinstance(value, str) else str(value).lower().removesuffix(".0")
            for name, value in self.set.items()
        }
        self.remove = sorted({name.lower() for name in self.remove})
        if len(self._texts) < len(self.set):
            raise ValueError("set names a header twice; names ignore case")
        if both := self._texts.keys() & self.remove:
            raise ValueError(f"it both sets and removes {sorted(both)}")

    def apply(self, headers: Headers) -> None:
        for name, text in self._texts.items():
            headers[name] = text
        for name in self.remove:
            del headers[name]


@dataclass
class Params:
    request: Edits | None = None
    response: Edits | None = None


class HeaderEdit(Policy[Params]):
    @classmethod
    def setup(cls) -> None:
        if cls.params.response is None:
            cls.skip("response")
        elif cls.params.request is None:
            cls.skip("request")

    def request(self, request: Request) -> None:
        if self.params.request:
            self.params.request.apply(request.headers)

    def response(self, response: Response) -> None:
        if self.params.response:
            self.params.response.apply(response.headers)
