"""What can go wrong between nodes."""

from ..base.errors import RunError


class ProtocolError(RunError):
    """A peer sent something that the wire protocol does not allow."""


class RoleTakenError(RunError):
    """Another process holds this node's role. The run goes on without this one."""
