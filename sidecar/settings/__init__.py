"""What an operator or a policy can set, and where it is read from."""
