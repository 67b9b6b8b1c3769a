"""The lean transport: gRPC on an asyncio protocol. jh2 does HTTP/2 and HPACK."""
