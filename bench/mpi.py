"""How ranks are started on this machine."""

from __future__ import annotations

_ANYWHERE = ("--oversubscribe", "--bind-to", "none", "--allow-run-as-root")
_TCP = ("--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "--mca", "btl_tcp_if_include", "lo")


def launcher(ranks: int, tcp: bool) -> list[str]:
    """Open MPI's command. Without `tcp` it uses shared memory."""
    return ["mpirun", "-np", str(ranks), *_ANYWHERE, *(_TCP if tcp else ())]
