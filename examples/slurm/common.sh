# shellcheck shell=bash
# What the prolog and the epilog share.

# Slurm gives these scripts no PATH.
export PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin
# shellcheck source=examples/slurm/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
cd / || exit

# as_user [VARIABLE=VALUE...] COMMAND... runs with the job's user and groups, and logs what it says.
as_user() {
  local said status=0 line
  said=$(setpriv --reuid "$SLURM_JOB_UID" --regid "$SLURM_JOB_GID" --init-groups \
    env -i PATH="$PATH" "$@" 2>&1) || status=$?
  while IFS= read -r line; do
    [[ -z $line ]] || echo "$(date -Is) $SLURMD_NODENAME job $SLURM_JOB_ID $SLURM_JOB_USER: $line"
  done <<<"$said" >>"$log"
  return "$status"
}
