#!/usr/bin/env bash
# sbatch one-node.sbatch PROGRAM [ARGUMENT...]
# Runs a program with ./data buffered by tierfs, under the same path. The RAM tier is a quarter of --mem.

#SBATCH --nodes=1
#SBATCH --time=4:00:00
#SBATCH --mem=16G
# Five minutes before the time limit, the program is told to end, and everything starts to land.
#SBATCH --signal=B:TERM@300

: "${1:?usage: sbatch one-node.sbatch PROGRAM [ARGUMENT...]}"

# The job's part. Stage-in is best effort: what does not fit is read when it is needed.
# shellcheck disable=SC2016
job='tierfs prefetch data/input; exec "$@"'

# `exec` makes tierfs the process that gets Slurm's signal. Stage-out is the drain at its end, so the job's exit
# status is 0 only if all has landed. Set --max-dirty to what the file system takes well within the five minutes.
exec tierfs run data --max-dirty 20G -- bash -c "$job" job "$@"
