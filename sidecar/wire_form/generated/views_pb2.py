# Generated from proto/views.proto by proto/generate.py. Do not edit.
from sidecar.wire.descriptors import load

globals().update(load(
    b'\n\x0bviews.proto\x12\x10sidecar.internal"\xb2\x04\n\x08Envelope\x12\x1d\n\nrequest_id\x18\x01 \x01(\x0c'
    b'R\trequestId\x12\x1f\n\x0binstance_id\x18\x02 \x01(\x0cR\ninstanceId\x12\x1f\n\x0bpolicy_name\x18\x03 \x01('
    b'\x0cR\npolicyName\x12%\n\x0epolicy_version\x18\x04 \x01(\x0cR\rpolicyVersion\x12)\n\x0frequest_'
    b'headers\x18\x08 \x01(\x0cH\x00R\x0erequestHeaders\x12#\n\x0crequest_body\x18\t \x01(\x0cH\x00R\x0brequest'
    b'Body\x12+\n\x10response_headers\x18\n \x01(\x0cH\x00R\x0fresponseHeaders\x12%\n\rresponse_bo'
    b'dy\x18\x0b \x01(\x0cH\x00R\x0cresponseBody\x127\n\x17needs_more_request_data\x18\x0c \x01(\x0cH\x00R\x14nee'
    b'dsMoreRequestData\x12%\n\rrequest_chunk\x18\r \x01(\x0cH\x00R\x0crequestChunk\x129\n\x18need'
    b"s_more_response_data\x18\x0e \x01(\x0cH\x00R\x15needsMoreResponseData\x12'\n\x0eresponse_"
    b'chunk\x18\x0f \x01(\x0cH\x00R\rresponseChunk\x12+\n\x10cancel_execution\x18\x10 \x01(\x0cH\x00R\x0fcancel'
    b'ExecutionB\t\n\x07payloadb\x06proto3'
))
