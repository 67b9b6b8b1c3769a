# Generated from proto/reflection.proto by proto/generate.py. Do not edit.
from sidecar.wire.descriptors import load

globals().update(load(
    b'\n\x10reflection.proto\x12\x12grpc.reflection.v1"\x8f\x02\n\x17ServerReflectionReque'
    b'st\x12\x12\n\x04host\x18\x01 \x01(\tR\x04host\x12*\n\x10file_by_filename\x18\x03 \x01(\tH\x00R\x0efileByFilena'
    b'me\x126\n\x16file_containing_symbol\x18\x04 \x01(\tH\x00R\x14fileContainingSymbol\x12B\n\x1dal'
    b'l_extension_numbers_of_type\x18\x06 \x01(\tH\x00R\x19allExtensionNumbersOfType\x12%'
    b'\n\rlist_services\x18\x07 \x01(\tH\x00R\x0clistServicesB\x11\n\x0fmessage_request"\xae\x04\n\x18Ser'
    b'verReflectionResponse\x12\x1d\n\nvalid_host\x18\x01 \x01(\tR\tvalidHost\x12V\n\x10original'
    b'_request\x18\x02 \x01(\x0b2+.grpc.reflection.v1.ServerReflectionRequestR\x0fori'
    b'ginalRequest\x12f\n\x18file_descriptor_response\x18\x04 \x01(\x0b2*.grpc.reflection'
    b'.v1.FileDescriptorResponseH\x00R\x16fileDescriptorResponse\x12r\n\x1eall_exte'
    b'nsion_numbers_response\x18\x05 \x01(\x0b2+.grpc.reflection.v1.ExtensionNumbe'
    b'rResponseH\x00R\x1ballExtensionNumbersResponse\x12_\n\x16list_services_respon'
    b"se\x18\x06 \x01(\x0b2'.grpc.reflection.v1.ListServiceResponseH\x00R\x14listService"
    b'sResponse\x12J\n\x0eerror_response\x18\x07 \x01(\x0b2!.grpc.reflection.v1.ErrorResp'
    b'onseH\x00R\rerrorResponseB\x12\n\x10message_response"L\n\x16FileDescriptorRespo'
    b'nse\x122\n\x15file_descriptor_proto\x18\x01 \x03(\x0cR\x13fileDescriptorProto"j\n\x17Exten'
    b'sionNumberResponse\x12$\n\x0ebase_type_name\x18\x01 \x01(\tR\x0cbaseTypeName\x12)\n\x10exte'
    b'nsion_number\x18\x02 \x03(\x05R\x0fextensionNumber"T\n\x13ListServiceResponse\x12=\n\x07se'
    b'rvice\x18\x01 \x03(\x0b2#.grpc.reflection.v1.ServiceResponseR\x07service"%\n\x0fSer'
    b'viceResponse\x12\x12\n\x04name\x18\x01 \x01(\tR\x04name"S\n\rErrorResponse\x12\x1d\n\nerror_code\x18'
    b'\x01 \x01(\x05R\terrorCode\x12#\n\rerror_message\x18\x02 \x01(\tR\x0cerrorMessage2\x89\x01\n\x10Server'
    b'Reflection\x12u\n\x14ServerReflectionInfo\x12+.grpc.reflection.v1.ServerRe'
    b'flectionRequest\x1a,.grpc.reflection.v1.ServerReflectionResponse(\x010'
    b'\x01b\x06proto3'
))
