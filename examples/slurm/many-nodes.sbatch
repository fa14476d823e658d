#!/usr/bin/env bash
# sbatch many-nodes.sbatch PROGRAM [ARGUMENT...]
# Runs a program under srun, with one tierfs mount over ./data that all the nodes share.

#SBATCH --nodes=4
#SBATCH --time=4:00:00
#SBATCH --mem=16G
# Five minutes before the time limit, every task is told to end, and the drain follows. srun passes SIGUSR1 on to
# its tasks; on SIGTERM it would kill them.
#SBATCH --signal=B:USR1@300

# One daemon a node, in a step beside the job's own. `srun --mpi=list` shows what else --mpi could be.
nodes=$SLURM_JOB_NUM_NODES
launcher="srun --overlap --mpi=pmix -N $nodes -n $nodes --ntasks-per-node 1"

# The job's part. Stage-in is best effort: what does not fit is read when it is needed.
# shellcheck disable=SC2016
job='tierfs prefetch data/input; exec srun --overlap "$@"'

# `exec` makes tierfs the process that gets Slurm's signal. Stage-out is the drain at its end, so the job's exit
# status is 0 only if all has landed. --max-dirty counts for each node.
exec tierfs run data --launcher "$launcher" --max-dirty 20G -- bash -c "$job" job "$@"
