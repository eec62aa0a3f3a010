"""Reports orders, fills and problems: in the log, and to a webhook or a command."""
