"""What outlives a request: turns that the upstream keeps, signed thinking, and MCP's sessions."""
