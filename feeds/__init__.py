"""The built-in feeds. A config names them by `type`."""

__all__: list[str] = []
