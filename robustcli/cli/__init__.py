"""Commands and terminal output. Heavy imports happen inside a command."""
