"""Allows or denies tools by name, and their arguments by JSON Schema, in LLM and MCP traffic."""

import logging
import re
from collections.abc import AsyncIterator

from sidecar.policy import Events, Policy, Refuse, Request
from sidecar.policy.llm.tools import is_mcp_call

from . import mcp_headers
from .rules import Params, Rules
from .screen import Screen

logger = logging.getLogger(__name__)

_UPLOADS = (
    *("multipart/", "audio/", "image/", "video/"),
    *("application/octet-stream", "application/pdf", "application/x-www-form-urlencoded"),
)
# A server may ignore the content type, so an upload must not begin as JSON does, in any encoding.
_LIKE_JSON = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*[\[{]")
# Some servers heed a charset such as UTF-7 and some do not, so they would read different names.
_OTHER_CHARSET = re.compile(r'charset\s*=(?!\s*"?(?:utf-?8|us-ascii)\b)')
# These answer with vectors or pictures, which can be larger than an event that is held.
_NO_TOOLS = re.compile(r"(?:/embed|/embeddings|[eE]mbedContents?|/images/\w+)\Z")


class ToolGuard(Policy[Params]):
    reads_media = False
    rules: Rules
    expects_calls = False
    reads_response = True

    @classmethod
    def setup(cls) -> None:
        cls.rules = Rules(cls.params)

    def request_body(self, request: Request) -> None:
        if not request.body or (
            request.content_type.startswith(_UPLOADS) and not _LIKE_JSON.match(request.body)
        ):
            self._check_mcp(request, has_json=False)
        elif request.llm.is_json and not _OTHER_CHARSET.search(request.content_type):
            self._check_mcp(request, has_json=True)
            self._check_offers(request)
        else:
            raise Refuse(400, "Only JSON in UTF-8 can be checked for tools.", code="invalid_body")
        self.reads_response = self.expects_calls or not _NO_TOOLS.search(request.path)

    def _check_mcp(self, request: Request, has_json: bool) -> None:
        """A chat's own calls are history: they have been made, and refusing them would block it for good."""
        calls = [call for call in request.llm.tool_calls if is_mcp_call(call.trail[-1])] if has_json else []
        for call in calls:
            if denial := self.rules.check(call, request.is_cancelled):
                logger.warning("A client's call of %.80r %s.", call.name, denial.reason)
                details = {"violations": denial.violations} if denial.violations else {}
                raise Refuse(403, f"The call {denial.reason}.", code=denial.code, details=details)
        if mcp_headers.contradict(request.headers, calls, self.rules):
            raise Refuse(400, "The MCP headers do not match the body.", code="header_mismatch")

    def _check_offers(self, request: Request) -> None:
        tools = request.llm.tools
        self.expects_calls = bool(tools)
        denied = [tool for tool in tools if not self.rules.allows(tool)]
        if self.params.on_offer == "refuse" and (new := [tool for tool in denied if not tool.is_past]):
            raise Refuse(403, f"The tool {new[0].name!a:.80} is not allowed.", code="tool_denied")
        if denied:
            logger.debug(
                "Removed %d of a request's tools, the first being %.80r.", len(denied), denied[0].name
            )
            request.body = request.llm.without(denied)

    async def stream(self, events: Events) -> AsyncIterator[bytes]:
        if not self.reads_response:
            async for chunk in events.chunks(even_if_encoded=True):
                yield chunk
            return
        screen = Screen(self.rules, events, self.expects_calls)
        async for event in events:
            for data in screen.feed(event):
                yield data
        for data in screen.finish():
            yield data
