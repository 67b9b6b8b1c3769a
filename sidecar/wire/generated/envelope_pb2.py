# Generated from proto/envelope.proto by proto/generate.py. Do not edit.
from sidecar.wire.descriptors import load

globals().update(load(
    b'\n\x0eenvelope.proto\x12\x10sidecar.internal"\xb2\x04\n\x08Envelope\x12\x1d\n\nrequest_id\x18\x01 '
    b'\x01(\x0cR\trequestId\x12\x1f\n\x0binstance_id\x18\x02 \x01(\x0cR\ninstanceId\x12\x1f\n\x0bpolicy_name\x18\x03'
    b' \x01(\x0cR\npolicyName\x12%\n\x0epolicy_version\x18\x04 \x01(\x0cR\rpolicyVersion\x12)\n\x0freque'
    b'st_headers\x18\x08 \x01(\x0cH\x00R\x0erequestHeaders\x12#\n\x0crequest_body\x18\t \x01(\x0cH\x00R\x0brequ'
    b'estBody\x12+\n\x10response_headers\x18\n \x01(\x0cH\x00R\x0fresponseHeaders\x12%\n\rresponse'
    b'_body\x18\x0b \x01(\x0cH\x00R\x0cresponseBody\x127\n\x17needs_more_request_data\x18\x0c \x01(\x0cH\x00R\x14'
    b'needsMoreRequestData\x12%\n\rrequest_chunk\x18\r \x01(\x0cH\x00R\x0crequestChunk\x129\n\x18n'
    b"eeds_more_response_data\x18\x0e \x01(\x0cH\x00R\x15needsMoreResponseData\x12'\n\x0erespon"
    b'se_chunk\x18\x0f \x01(\x0cH\x00R\rresponseChunk\x12+\n\x10cancel_execution\x18\x10 \x01(\x0cH\x00R\x0fcan'
    b'celExecutionB\t\n\x07payloadb\x06proto3'
))
