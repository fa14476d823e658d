"""The tables of the report: their rows and their targets."""

from __future__ import annotations

from . import (
    announcing,
    inputs,
    local_disk,
    messages,
    modelling,
    montage,
    nodes,
    packing,
    parts,
    pipelines,
    placement,
    reading,
    scale,
    writing,
)
from .rows import (
    BYTES,
    MEBIBYTES,
    MILLIONS_A_SECOND,
    MS_A_SECOND,
    NANOSECONDS,
    PERCENT,
    RATE,
    REQUESTS,
    SECONDS,
    SHARE,
    THOUSANDS_A_SECOND,
    TIMES,
    Family,
    Group,
    Row,
    Unit,
)
from .systems import JOB_SIZES, MODES, POLICIES

DAEMONS = ("mergerfs", "rclone", "tierfs")
CACHES = ("rclone", "prefetch-off", "tierfs")
FETCHERS = ("direct", *CACHES)
MOSAIC_MAKERS = ("tmpfs", "direct", "prefetch-off", "tierfs")

WRITING = Family.of(
    "Writing",
    ("tmpfs", "direct", "mergerfs", "rclone", "preload-off", "tierfs"),
    Group.of(
        writing.large_blocks,
        Row("1 MiB writes", "write", RATE, "tmpfs", 1.5, 4),
        Row("1 MiB reads, not in the page cache", "read", RATE, "tmpfs", 0.9, 1.4),
        Row("1 MiB writes, first burst into a fresh pool", "first", RATE, "tmpfs"),
        Row("Daemon's CPU time to write and read 1 GiB", "cpu", SECONDS, systems=DAEMONS),
    ),
    Group.of(
        writing.small_blocks,
        Row("4 KiB writes", "write", RATE, "tmpfs", 1.5, 3),
        Row("4 KiB reads, not in the page cache", "read", RATE, "tmpfs", 0.9, 1.3),
        Row("The same at random", "shuffle", RATE, "tmpfs", 1, 3),
    ),
    Group.of(
        writing.records,
        Row("100-byte writes", "write", RATE, "tmpfs", 1, 2),
        Row("`fwrite` of 64 bytes", "fwrite", RATE, "tmpfs", 0.8, 1.5),
    ),
    Group.of(
        writing.fio,
        Row("fio, 1 MiB writes, one writer", "one", RATE, "tmpfs"),
        Row("fio, 1 MiB writes, four writers at once", "four", RATE, "tmpfs"),
        Row("fio, 4 KiB writes", "small", RATE, "tmpfs"),
    ),
    Group.of(
        writing.small_files,
        Row("2,000 small files in 20 directories", "write", SECONDS, "direct", 30, 100),
        Row("The same with the drain", "with drain", SECONDS, "direct", 3, 8),
        Row("Daemon's CPU time for that", "cpu", SECONDS, systems=DAEMONS),
    ),
    Group.of(writing.untar, Row("`tar -x` into an existing directory", "untar", SECONDS, "direct", 15, 50)),
    Group.of(writing.checkpoints, Row("Four ranks' checkpoints, blocked", "blocked", SECONDS, "direct", 20, 40)),
    Group.of(
        writing.drain,
        Row("Drain of six files, share of the bandwidth", "six files", SHARE, None, 0.85, 0.97, DAEMONS),
        Row("Drain of one file, share of the bandwidth", "one file", SHARE, None, 0.85, 0.97, DAEMONS),
    ),
    Group.of(
        writing.mount,
        Row("Time to mount over 100,000 files", "mount", SECONDS, None, 1, 0.2, DAEMONS),
        Row("Idle daemon's CPU time", "idle", MS_A_SECOND, systems=DAEMONS),
    ),
    Group.of(writing.memory, Row("Daemon's memory, 100,000 files", "peak", MEBIBYTES, None, 150, None, DAEMONS)),
)

PLACEMENT = Family.of(
    "Policies",
    POLICIES,
    Group.of(placement.bursts, Row("Bursts between computation, blocked", "blocked", SECONDS, winner="bandwidth")),
    Group.of(
        placement.hot_set,
        Row("Hot set under a scan, share from RAM", "share", SHARE, must=0.9, judged=("hot",)),
        Row("Hot set under a scan, time of its reads", "time", SECONDS, winner="hot"),
    ),
    Group.of(
        placement.mixed_files,
        Row("Files of mixed sizes, written and read", "time", SECONDS),
        Row("Share of them that lie whole in one tier", "whole", SHARE, winner="locality"),
        Row("Moved between tiers meanwhile", "moved", MEBIBYTES, winner="locality"),
    ),
    Group.of(
        placement.stage_in,
        Row("`prefetch` of one file, share of the bandwidth", "file", SHARE, must=0.85, judged=POLICIES),
        Row("`prefetch` of a tree, share of the bandwidth", "tree", SHARE, must=0.85, judged=POLICIES),
    ),
    contest=True,
)

WRITING_THROUGH = Family.of(
    "Modes",
    ("direct", *MODES),
    Group.of(
        placement.modes,
        Row("1 MiB writes", "large", RATE, "direct"),
        Row("4 KiB writes", "small", RATE, "direct"),
    ),
)


def _hidden(title: str, figure: str, must: float | None = None, aim: float | None = None) -> Row:
    """A job whose reads should hide behind its computation."""
    return Row(title, figure, SECONDS, "tmpfs", must, aim, ("tmpfs", *CACHES), slowdown=True)


READING = Family.of(
    "Reading",
    ("tmpfs", "direct", *CACHES),
    Group.of(
        reading.patterns,
        _hidden("Forward", "forward", 1.25, 1.05),
        _hidden("Backward", "backward", 1.25, 1.05),
        _hidden("Strided", "strided", 1.25, 1.05),
    ),
    Group.of(reading.shuffled, _hidden("A shuffled order, second pass", "second", 1.25, 1.05)),
    Group.of(
        announcing.announced,
        _hidden("Announced random reads of 1 MiB", "large", 1.25, 1.05),
        _hidden("Announced random reads of 128 KiB", "small", 1.25, 1.1),
    ),
    Group.of(reading.next_file, _hidden("One file after another", "time", 1.35, 1.1)),
    Group.of(
        reading.four_readers,
        Row("Four programs on one file, fetches of each byte", "fetches", TIMES, None, 1.05, 1.0, CACHES),
        _hidden("Four programs on one file, time", "time"),
    ),
    Group.of(
        reading.random_reads,
        Row("Random 64 KiB reads, fetched", "fetched", MEBIBYTES, "direct", 1.5, 1.1, FETCHERS, slowdown=True),
        Row("Random 64 KiB reads, time", "time", SECONDS, "direct", 1.15, 1.05, slowdown=True),
    ),
    Group.of(reading.grep, Row("`grep -r` over a cold tree of small files", "time", SECONDS, "direct", 3, 10)),
    Group.of(
        montage.montage,
        Row("Montage mosaic", "time", SECONDS, "direct", systems=MOSAIC_MAKERS),
        Row("The same with the drain", "with drain", SECONDS, "direct", systems=MOSAIC_MAKERS),
    ),
)

PARTS = Family.of(
    "Parts",
    ("tierfs",),
    Group.of(parts.decision, Row("A placement decision at a million segments", "time", NANOSECONDS, must=2000)),
    Group.of(parts.auditor, Row("Events through the auditor, one core", "rate", MILLIONS_A_SECOND, must=2, aim=10)),
)

MODELLING = Family.of(
    "Emulation and simulation",
    ("tierfs",),
    Group.of(
        modelling.emulation,
        Row("Emulated time off the model: 1 ms and 100 MB/s, from 4 KiB", "custom", PERCENT, must=5),
        Row("The same for `ssd`, from 128 KiB", "ssd", PERCENT, must=10),
        Row("The same for `nvme`, from 128 KiB", "nvme", PERCENT, must=10),
    ),
    Group.of(
        modelling.simulation,
        Row("Simulated time off a real mount's: checkpoints", "checkpoints", PERCENT, must=15),
        Row("The same for a scan with computation", "scan", PERCENT, must=15),
        Row("The same for skewed reads and updates", "skewed", PERCENT, must=15),
    ),
    Group.of(
        modelling.simulation_rate,
        Row("Simulated requests, streams", "streams", MILLIONS_A_SECOND, must=0.2),
        Row("Simulated requests, skewed with evictions", "skewed", MILLIONS_A_SECOND, must=0.2),
    ),
    Group.of(
        modelling.tracing,
        Row("Time that `--trace` adds: 1 MiB blocks", "large", PERCENT, must=5),
        Row("The same for 4 KiB blocks with `O_DIRECT`", "small", PERCENT, must=5),
        Row("The same for small files", "files", PERCENT, must=5),
    ),
)


def _against(rival: str, title: str, figure: str, unit: Unit, must: float | None = None) -> Row:
    return Row(title, figure, unit, must=must, systems=("tierfs",), versus=rival)


MANY_NODES = Family.of(
    "Many nodes",
    ("direct", "tierfs"),
    Group.of(
        nodes.nodes_stream,
        _against(nodes.ONE_NODE, "One rank's own file, 1 MiB writes", "write", RATE, 0.85),
        _against(nodes.ONE_NODE, "One rank's own file, 1 MiB reads", "read", RATE, 0.85),
    ),
    Group.of(nodes.nodes_checkpoint, Row("Four ranks' shared checkpoints, blocked", "blocked", SECONDS, "direct", 8)),
    Group.of(
        nodes.nodes_remote_read,
        _against(nodes.MPI, "1 MiB reads of another node's RAM, shared memory", "shared memory", RATE, 0.6),
        _against(nodes.MPI, "The same over TCP", "tcp", RATE, 0.6),
    ),
    Group.of(
        nodes.nodes_layouts,
        _against(nodes.REDIS, "Layout lookups and `GET`, one at a time", "locates 1", THOUSANDS_A_SECOND, 2),
        _against(nodes.REDIS, "The same in batches of 64", "locates 64", THOUSANDS_A_SECOND, 2),
        _against(nodes.REDIS, "Reservations and `INCR`, one at a time", "reserves 1", THOUSANDS_A_SECOND, 2),
        _against(nodes.REDIS, "The same in batches of 64", "reserves 64", THOUSANDS_A_SECOND, 2),
    ),
    Group.of(
        nodes.nodes_idle, Row("Busiest of four idle daemons, of a core", "idle", PERCENT, must=3, systems=("tierfs",))
    ),
)


PIPELINES = Family.of(
    "Pipelines",
    ("tierfs",),
    Group.of(
        pipelines.pipelines,
        _against(pipelines.PLAIN, "A burst of 1 MiB writes under a `zstd` pipeline", "burst", RATE, 0.9),
        Row("The same job with its drain", "whole", SECONDS, must=0.5, slowdown=True, versus=pipelines.PLAIN),
    ),
)


def _traffic(title: str, operation: str) -> tuple[Row, ...]:
    return (
        Row(f"{title}: messages", f"{operation} messages", TIMES),
        Row("Their bytes", f"{operation} bytes", BYTES),
        Row("Share of them that rank 0 sends", f"{operation} share", PERCENT),
    )


MESSAGES = Family.of(
    "Messages for each operation",
    tuple(JOB_SIZES),
    Group.of(
        messages.nodes_messages,
        *_traffic("`stat` of a file one directory deep", "stat"),
        *_traffic("Create, write 4 KiB and close", "create"),
        *_traffic("A 1 MiB write to a node's own open file", "write"),
        *_traffic("Open, read 4 KiB and close another node's file", "small read"),
        *_traffic("A 1 MiB read of another node's open file", "large read"),
        *_traffic("Lock, write 8 bytes and unlock a shared file", "locked write"),
        *_traffic("An append to a file that all have open", "append"),
        Row("`stat` calls that rank 0 serves, all other ranks asking at once", "stat rate", THOUSANDS_A_SECOND),
    ),
)

LOCAL_DISK = Family.of(
    "Over a fast local disk",
    ("tierfs",),
    Group.of(
        local_disk.local_disk,
        _against(local_disk.DIRECT, "Writing 2 GiB, until it is durable", "durable", RATE, 0.8),
        _against(local_disk.DIRECT, "Reading it from the disk", "cold", RATE, 0.8),
        _against(local_disk.DIRECT, "Writing it, until the close", "write", RATE),
        _against(local_disk.DIRECT, "Reading it again", "warm", RATE),
        _against(local_disk.DIRECT, "2,000 small files", "small", SECONDS),
    ),
)

PACKING = Family.of(
    "Compression and deduplication",
    ("tierfs",),
    Group.of(
        packing.packed_bursts,
        _against(packing.PLAIN, "A burst of writes, with LZ4 and deduplication", "lz4", RATE, 0.9),
        _against(packing.PLAIN, "The same with zstd", "zstd", RATE, 0.9),
        Row("Bytes of a log held in each byte of the tier, with LZ4", "lz4 held", SHARE),
        Row("The same with zstd", "zstd held", SHARE),
    ),
)


def _growth(title: str, figure: str, unit: Unit = SECONDS, must: float = 10) -> Row:
    return _against(scale.A_TENTH, title, figure, unit, must)


def _growth_of_files(title: str) -> tuple[Row, ...]:
    return (
        _growth(f"{title}: making them", "make"),
        _growth("Listing them, with a `stat` of each", "look"),
        _growth("Their drain", "drain"),
        _growth("Daemon's memory", "peak", MEBIBYTES),
    )


SCALE = Family.of(
    "Ten times the size",
    ("tierfs",),
    Group.of(
        scale.million,
        *_growth_of_files("A million files"),
        Row("The same, against its own target", "peak", MEBIBYTES, None, 400, 200),
    ),
    Group.of(scale.one_directory, *_growth_of_files("100,000 files in one directory")),
    Group.of(
        scale.huge_file,
        _growth("A file of 20 GiB: writing it, with the drain", "write"),
        _growth("Reading it", "read"),
        _growth("Daemon's memory", "peak", MEBIBYTES),
    ),
    Group.of(
        scale.many_writers,
        _growth("64 writers, of as many bytes in all", "write", must=1),
        _growth("Daemon's memory", "peak", MEBIBYTES),
    ),
    Group.of(
        scale.open_files,
        _growth("10,000 open files: writing and reading, with the drain", "time"),
        _growth("Daemon's memory", "peak", MEBIBYTES),
    ),
)

INPUT_CACHES = ("direct", "rclone", "tierfs")
TRUSTING = ("tmpfs", "never")


def _requests(figure: str, systems: tuple[str, ...]) -> Row:
    return Row("Backing requests for that", f"{figure} requests", REQUESTS, systems=systems)


def _rechecked(title: str, figure: str, must: float, aim: float) -> tuple[Row, Row]:
    return Row(title, figure, SECONDS, "direct", must, aim, ("tmpfs", *INPUT_CACHES)), _requests(figure, INPUT_CACHES)


def _trusted(title: str, figure: str) -> tuple[Row, Row]:
    row = Row(title, figure, SECONDS, "tmpfs", 1.3, 1.05, slowdown=True, judged=("never",))
    return row, _requests(figure, (*INPUT_CACHES, "never"))


INPUTS = Family.of(
    "Inputs and software",
    ("tmpfs", *INPUT_CACHES, "never"),
    Group.of(
        inputs.cached_tree,
        *_rechecked("`stat` of 2,000 cached files", "stat", 8, 25),
        *_rechecked("Opening and reading them", "open", 8, 25),
        *_rechecked("Removing them", "remove", 8, 25),
    ),
    Group.of(
        inputs.source_tree,
        *_rechecked("`git status`", "status", 4, 15),
        *_rechecked("`make` with nothing to do", "make", 4, 15),
    ),
    Group.of(
        inputs.trusted_tree,
        Row("A second pass, trusted", "pass requests", REQUESTS, must=0, systems=("never",), judged=("never",)),
        Row("`stat` of 2,000 trusted files", "stat", SECONDS, "tmpfs", 0.5, 0.9, TRUSTING, judged=("never",)),
        Row("As many misses", "miss", SECONDS, "tmpfs", 0.5, 0.9, TRUSTING, judged=("never",)),
    ),
    Group.of(
        inputs.imports,
        Row("A cold Python import", "cold", SECONDS, "direct", 2, 5),
        _requests("cold", (*INPUT_CACHES, "never")),
        *_trusted("A warm one", "warm"),
    ),
    Group.of(
        inputs.epochs,
        Row("A first epoch over 1,000 files of 100 kB", "first", SECONDS, "direct"),
        *_trusted("A later one", "later"),
    ),
    Group.of(
        inputs.small_copy,
        Row("Landing 400 copied files", "requests", REQUESTS, "direct", 1.2, 0.8, INPUT_CACHES, slowdown=True),
    ),
    Group.of(
        inputs.creating,
        Row("Creating small files", "rate", THOUSANDS_A_SECOND, aim=15, systems=("tmpfs", *INPUT_CACHES)),
    ),
)

GLUSTERFS_USERS = ("direct", "tierfs", "never")


def _over_glusterfs(title: str, figure: str) -> tuple[Row, Row]:
    return Row(title, figure, SECONDS, "direct"), _requests(figure, GLUSTERFS_USERS)


GLUSTERFS = Family.of(
    "Over GlusterFS",
    ("tmpfs", *GLUSTERFS_USERS),
    Group.of(
        inputs.glusterfs_imports,
        *_over_glusterfs("A cold Python import", "cold"),
        *_over_glusterfs("A warm one", "warm"),
    ),
    Group.of(
        inputs.glusterfs_epochs,
        *_over_glusterfs("A first epoch over 1,000 files of 100 kB", "first"),
        *_over_glusterfs("A later one", "later"),
    ),
    Group.of(
        inputs.glusterfs_build,
        Row("`git clone && make`", "time", SECONDS, "direct"),
        *_over_glusterfs("The same with the drain", "with drain"),
    ),
)

FAMILIES = (
    *(WRITING, LOCAL_DISK, PLACEMENT, WRITING_THROUGH, READING, INPUTS, GLUSTERFS, PIPELINES, PACKING),
    *(SCALE, PARTS, MODELLING, MANY_NODES, MESSAGES),
)
GROUPS = {group.name: group for family in FAMILIES for group in family.groups}
