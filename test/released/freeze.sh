#!/usr/bin/env bash
# test/released/freeze.sh
# Stores what build/tierfs leaves of job.sh when it is killed, and a trace, as the sample of its version.

set -euo pipefail
here=$(realpath "$(dirname "$0")")
tierfs=$here/../../build/tierfs
sample=$here/$("$tierfs" --version | grep -oE '[0-9]+(\.[0-9]+)+' | head -n 1).tar.gz
[[ ! -e $sample ]] || { echo "$sample exists, and a released sample never changes" >&2 && exit 1; }

work=$(mktemp -d /var/tmp/tierfs-sample.XXXXXX)
trap 'fusermount3 -uzq "$work/mount" || true; rm -rf "$work"' EXIT
mkdir "$work"/{backing,mount,tier,traced}
cat >"$work/tierfs.toml" <<END
flush = "exit"
tier = [{ name = "disk", size = "16M", dir = "$work/tier", compress = "zstd", dedup = true }]
rule = [{ match = "*.csv", mode = "scratch", pipeline = ["sort"] }]
END

# A pipeline's record holds these two.
cd /
PATH=/usr/bin:/bin
"$tierfs" run "$work/traced" "$work/mount" --tier ram:16M --trace "$work/trace.csv" -- env -C "$work/mount" "$here/job.sh"
"$tierfs" mount "$work/backing" "$work/mount" --state "$work/state" --config "$work/tierfs.toml"
daemon=$("$tierfs" status "$work/mount" --json | grep -oP '^\{"pid":\K[0-9]+')
env -C "$work/mount" "$here/job.sh"
mkdir "$work/mount/tmp"
setfattr -n user.tierfs.mode -v scratch "$work/mount/tmp"
echo "never lands" >"$work/mount/tmp/scratch"
sleep 3 # For the packing.
printf 'pear\napple\n' | dd of="$work/mount/owed.csv" conv=fsync status=none
kill -KILL "$daemon"
tail --pid "$daemon" -f /dev/null

tar -C "$work" --sparse --sort=name --numeric-owner --exclude='LOG*' -czf "$sample" state/records tier trace.csv
