"""Plain numerical code, shared by the strategies and the studies."""
