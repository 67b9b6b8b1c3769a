"""Sockets and gRPC. Deals in bytes and knows no policy."""
