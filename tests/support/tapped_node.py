"""``tapped_node.py LOG ARGUMENTS``: a real node that logs each frame which its socket delivers."""

import sys
from pathlib import Path

from jamloop.cli.main import main
from jamloop.protocol import links

unpack = links.unpack

with Path(sys.argv[1]).open("wb") as log:

    def tapped(frame):
        log.write(frame)
        return unpack(frame)

    links.unpack = tapped
    main(sys.argv[2:])
