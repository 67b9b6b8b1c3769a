"""Handlers that parse their requests, for the RPCs that are not calls of a hook."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from google.protobuf.message import DecodeError, Message

from sidecar.transport.interface import Method, ResponseStream, RpcError, Status

log = logging.getLogger(__name__)

Request = TypeVar("Request", bound=Message)


class ParsingHandler(Generic[Request]):
    """An `RpcHandler` that hands each parsed message to `on_request`."""

    def __init__(self, responses: ResponseStream, request_type: type[Request]) -> None:
        self.responses = responses
        self._request_type = request_type

    def receive(self, message: bytes) -> None:
        try:
            request = self._request_type.FromString(message)
        except DecodeError:
            detail = "the request does not parse: it is corrupt, nested too deep or not valid UTF-8"
            self.responses.finish(Status.INVALID_ARGUMENT, detail)
        else:
            self.on_request(request)

    def on_request(self, request: Request) -> None:
        raise NotImplementedError

    def half_close(self) -> None:
        pass

    def closed(self) -> None:
        pass


class _UnaryHandler(ParsingHandler[Request]):
    def __init__(
        self,
        responses: ResponseStream,
        request_type: type[Request],
        handle: Callable[[Request], Awaitable[Message]],
    ) -> None:
        super().__init__(responses, request_type)
        self._handle = handle
        self._task: asyncio.Task[None] | None = None

    def on_request(self, request: Request) -> None:
        self._task = asyncio.create_task(self._answer(request))

    def closed(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def _answer(self, request: Request) -> None:
        try:
            self.responses.send((await self._handle(request)).SerializeToString())
            self.responses.finish()
        except RpcError as error:
            self.responses.finish(error.status, error.detail)
        except Exception:
            log.exception("%s failed", type(request).__name__)
            self.responses.finish(Status.INTERNAL, "the sidecar failed; its log has the cause")


def unary(request_type: type[Request], handle: Callable[[Request], Awaitable[Message]]) -> Method:
    return Method(lambda responses, _timeout: _UnaryHandler(responses, request_type, handle))
