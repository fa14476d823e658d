#!/usr/bin/env bash
# glusterfs_volume.sh FOLDER COMMAND...
# Serves a volume with GlusterFS's default options from FOLDER while COMMAND runs. For scripts/bench-glusterfs, as
# the first process of new namespaces: the servers end with it.

set -euo pipefail
((BASHPID == 1)) || { echo "$0: run scripts/bench-glusterfs" >&2 && exit 2; }

# GlusterFS refuses a brick at 127.0.0.1. This address is one for examples.
address=192.0.2.1
ip link set lo up
ip address add "$address/32" dev lo
hostname localhost
for folder in /run /dev/shm /var/lib/glusterd /var/log/glusterfs; do
  mkdir -p "$folder"
  mount -t tmpfs tmpfs "$folder"
done
mkdir /run/gluster "$1/tmp"
export TMPDIR=$1/tmp BENCH_GLUSTERFS=$address:bench

glusterd
volume() { gluster --mode=script volume "$@" >&2; }
volume create bench "$address:$1/brick" force
volume start bench
volume profile bench start
"${@:2}"
