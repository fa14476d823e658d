#!/usr/bin/env bash
# test/released/freeze-nodes.sh [TIERFS]
# Stores what three ranks of build/tierfs leave of job.sh when they are killed, as the sample of their version.

set -euo pipefail
here=$(realpath "$(dirname "$0")")
tierfs=${1:-$here/../../build/tierfs}
sample=$here/$("$tierfs" --version | grep -oE '[0-9]+(\.[0-9]+)+' | head -n 1)-nodes.tar.gz
[[ ! -e $sample ]] || { echo "$sample exists, and a released sample never changes" >&2 && exit 1; }

work=$(mktemp -d /var/tmp/tierfs-sample.XXXXXX)
trap 'for rank in 0 1 2; do fusermount3 -uzq "$work/node$rank" || true; done; rm -rf "$work"' EXIT
mkdir "$work"/{backing,node{0,1,2},tier{0,1,2}}
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

"$tierfs" mount "$work/backing" "$work/node{rank}" --launcher "mpirun -np 3 --oversubscribe" \
  --state "$work/state{rank}" --tier "disk:16M:$work/tier{rank}" --flush exit
mapfile -t daemons < <("$tierfs" status "$work/node0" --json | grep -oP '"pid":\K[0-9]+' | sort -u)
env -C "$work/node1" "$here/job.sh"
for rank in 0 1 2; do
  printf 'rank %d\n' "$rank" | dd of="$work/node$rank/in-parts" bs=7 seek="$rank" conv=notrunc,fsync status=none
done
kill -KILL "${daemons[@]}"
for daemon in "${daemons[@]}"; do tail --pid "$daemon" -f /dev/null; done

tar -C "$work" --sparse --sort=name --numeric-owner --exclude='LOG*' -czf "$sample" \
  state{0,1,2}/{job,parts} state0/names tier{0,1,2}
