"""What the tools for policy authors share. Serving imports none of it."""
