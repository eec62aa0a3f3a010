"""The ZeroMQ protocol: its messages, the publisher and the subscribing feed."""
