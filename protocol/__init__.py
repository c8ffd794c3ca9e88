"""What crosses a link: messages, their msgpack form, the quantizer's index, keys and sockets."""
