from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Envelope(_message.Message):
    __slots__ = ("request_id", "instance_id", "policy_name", "policy_version", "request_headers", "request_body", "response_headers", "response_body", "needs_more_request_data", "request_chunk", "needs_more_response_data", "response_chunk", "cancel_execution")
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_ID_FIELD_NUMBER: _ClassVar[int]
    POLICY_NAME_FIELD_NUMBER: _ClassVar[int]
    POLICY_VERSION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_HEADERS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_BODY_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_HEADERS_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_BODY_FIELD_NUMBER: _ClassVar[int]
    NEEDS_MORE_REQUEST_DATA_FIELD_NUMBER: _ClassVar[int]
    REQUEST_CHUNK_FIELD_NUMBER: _ClassVar[int]
    NEEDS_MORE_RESPONSE_DATA_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_CHUNK_FIELD_NUMBER: _ClassVar[int]
    CANCEL_EXECUTION_FIELD_NUMBER: _ClassVar[int]
    request_id: bytes
    instance_id: bytes
    policy_name: bytes
    policy_version: bytes
    request_headers: bytes
    request_body: bytes
    response_headers: bytes
    response_body: bytes
    needs_more_request_data: bytes
    request_chunk: bytes
    needs_more_response_data: bytes
    response_chunk: bytes
    cancel_execution: bytes
    def __init__(self, request_id: _Optional[bytes] = ..., instance_id: _Optional[bytes] = ..., policy_name: _Optional[bytes] = ..., policy_version: _Optional[bytes] = ..., request_headers: _Optional[bytes] = ..., request_body: _Optional[bytes] = ..., response_headers: _Optional[bytes] = ..., response_body: _Optional[bytes] = ..., needs_more_request_data: _Optional[bytes] = ..., request_chunk: _Optional[bytes] = ..., needs_more_response_data: _Optional[bytes] = ..., response_chunk: _Optional[bytes] = ..., cancel_execution: _Optional[bytes] = ...) -> None: ...
