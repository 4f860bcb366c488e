"""The commands, one module each: a config goes in and a summary comes out."""
