# shellcheck shell=bash disable=SC2034
# A site's choices for the prolog, task-prolog and epilog beside this file. Root runs it, so root must own it.

tierfs=/usr/bin/tierfs
# The directory to buffer. A job whose user has none gets no mount.
backing=/scratch/$SLURM_JOB_USER
mountpoint=/run/tierfs/$SLURM_JOB_ID
# Holds the disk tier. Every user must be able to make folders there, and nothing may clean it before the epilog.
local_disk=/var/tmp
mount_options=(--max-dirty 20G)
log=/var/log/tierfs-slurm.log
# Whether a node that still holds data after the epilog is drained, so that somebody looks before it reboots.
drain_node=no
