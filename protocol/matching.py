"""Whether two nodes belong in one run."""

from ..base.errors import RunError
from .messages import Hello, Role


def require_match(role: Role, ours: Hello, sender: Role, theirs: Hello) -> None:
    if theirs.version != ours.version:
        raise RunError(
            f"the {sender} speaks protocol version {theirs.version} and the {role} version "
            f"{ours.version}; install the same jamloop release on both machines"
        )
    coders = {ours.coder_digest, theirs.coder_digest} - {""}
    if theirs.run_digest != ours.run_digest or len(coders) > 1:
        raise RunError(
            f"the bundles of the {sender} and the {role} describe different experiments; "
            "change the scenario, not a bundle, and deploy again"
        )
