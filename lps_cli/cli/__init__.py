"""Commands and their options. Heavy imports wait until a command runs."""
