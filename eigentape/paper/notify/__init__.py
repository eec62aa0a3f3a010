"""Tells of orders, fills and troubles: in the log, and to a webhook or a command."""
