"""Clients of the GlusterFS volume that scripts/bench-glusterfs serves."""

from __future__ import annotations

import os
from pathlib import Path
from xml.etree import ElementTree

from .util import Failure, run


class GlusterClient:
    """Shows the volume at `mountpoint` until closed, with an empty cache."""

    def __init__(self, mountpoint: Path) -> None:
        if "BENCH_GLUSTERFS" not in os.environ:
            raise Failure("these rows need a volume: run scripts/bench-glusterfs")
        server, self._volume = os.environ["BENCH_GLUSTERFS"].split(":")
        self.path = mountpoint
        run("glusterfs", "--volfile-server", server, "--volfile-id", self._volume, mountpoint)

    def requests(self) -> int:
        """That have reached the server, from any client. Nobody waits for the three kinds that are left out."""
        profile = run("gluster", "--mode=script", "--xml", "volume", "profile", self._volume, "info", "cumulative")
        kinds = ElementTree.fromstring(profile).iter("fop")
        unawaited = ("FORGET", "RELEASE", "RELEASEDIR")
        return sum(int(kind.findtext("hits", "0")) for kind in kinds if kind.findtext("name") not in unawaited)

    def close(self) -> None:
        run("umount", "--lazy", self.path)
