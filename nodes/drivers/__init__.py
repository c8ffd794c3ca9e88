"""What runs a node: ZeroMQ sockets, or queues in memory."""
