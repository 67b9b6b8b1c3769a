"""The decisions. No I/O here: clocks, measurements and randomness are passed in."""
