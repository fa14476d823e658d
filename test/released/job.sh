#!/usr/bin/env bash
# What every released sample has pending. Never change it: the samples that exist were made by it.

set -euo pipefail
umask 022

mkdir -p run/out "odd name"
{ seq 3000 && printf 'the residual is above the tolerance\n%.0s' {1..35000}; } >run/log.txt
cp run/log.txt run/twin.txt
ln run/log.txt run/out/linked
ln -s ../log.txt run/out/symbolic
printf 'synced' | dd of=run/synced conv=fsync status=none
printf 'end' | dd of=run/sparse bs=1M seek=5 status=none
printf 'odd' >"odd name/two"$'\n'"lines"
: >empty
mkfifo fifo
printf 'first' >draft && mv draft run/out/final
printf 'gone' >removed && rm removed
setfattr -n user.origin -v simulation run/out/final
touch -d @1700000000 run/out/final
chmod 444 run/out/final
cat run/log.txt >/dev/null
