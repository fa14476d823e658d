# shellcheck shell=bash
# What the trials of scripts/try-fresh share. They run as root, in a fresh root.

install_packages() {
  apt-get update -qq
  apt-get install -qq -y --no-install-recommends "$@" >/dev/null
}

# as_user SCRIPT runs in the home directory of an ordinary user.
as_user() {
  id user >/dev/null 2>&1 || useradd --create-home user
  setpriv --reuid user --regid user --init-groups env HOME=/home/user PATH=/home/user/.local/bin:/usr/bin \
    bash -euxo pipefail -c "cd; $1"
}

# run_job [OPTION...] has that user run a job through tierfs, and checks what landed.
run_job() {
  as_user "rm -rf job; mkdir job; cd job
    tierfs run . ${*@Q} -- sh -ec 'stat -f -c %T . | grep fuse; cp -r /etc/apt .; tierfs where apt/sources.list'
    diff -r /etc/apt apt"
}
