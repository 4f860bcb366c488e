"""Built-in environments, one model a file. Each is written as a user would write their own."""
