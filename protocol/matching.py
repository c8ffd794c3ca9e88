"""Whether two nodes belong in one run."""

from ..base.errors import RunError
from .messages import Hello, Role


def require_match(role: Role, ours: Hello, sender: Role, theirs: Hello) -> None:
    """Raise a RunError unless the two greetings have one version and one experiment."""
    if theirs.version != ours.version:
        raise RunError(
            f"the {sender} speaks protocol version {theirs.version} and the {role} version "
            f"{ours.version}; install the same jamloop release on both machines"
        )
    both_have_coders = ours.coder_digest and theirs.coder_digest  # the jammer has none
    coders_differ = both_have_coders and theirs.coder_digest != ours.coder_digest
    if theirs.run_digest != ours.run_digest or coders_differ:
        raise RunError(
            f"the bundles of the {sender} and the {role} describe different experiments; "
            "change the scenario, not a bundle, and deploy again"
        )
