"""The scripted policy with `async def` hooks."""

from scripted import Scripted, compiled


class AsyncScripted(Scripted):
    prefix = "async "

    async def aopen(self):
        await compiled(self.params.get("aopen"), self.prefix)(self)

    async def aclose(self):
        await compiled(self.params.get("aclose"), self.prefix)(self)

    async def hook(self, *arguments):
        return await super().hook(*arguments)

    async def question(self, accumulated):
        return await super().question(accumulated)

    on_request_headers = on_request_body = on_request_body_chunk = hook
    on_response_headers = on_response_body = on_response_body_chunk = hook
    needs_more_request_data = needs_more_response_data = question


get_policy = AsyncScripted
