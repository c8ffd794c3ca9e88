"""What can go wrong between nodes."""


class RunError(Exception):
    """A node or a link failed."""


class ProtocolError(RunError):
    """A peer sent something that the wire protocol does not allow."""
