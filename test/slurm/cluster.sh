# shellcheck shell=bash
# A Slurm cluster of two nodes on 127.0.0.1, with a configuration, a munge key and a user of its own.
#
# Source it as root, as the first process of new mount, network, process and host name namespaces: nothing outside
# can reach the cluster, and all of it ends with that process. /srv is the cluster's shared file system. Each node
# has its own /tmp, /var/tmp, /dev/shm and /run/tierfs.

user=tierfs-user
user_id=47001
nodes=(node1 node2)
export SLURM_CONF=/srv/etc/slurm.conf
export PATH=/srv/prefix/bin:/usr/sbin:/usr/bin:/sbin:/bin

as_user() {
  setpriv --reuid "$user_id" --regid "$user_id" --init-groups \
    env -i PATH="$PATH" SLURM_CONF="$SLURM_CONF" OMPI_MCA_btl=self,tcp \
    OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_oob_tcp_if_include=lo "$@"
}

# on_node NODE COMMAND... runs as root, with the node's own folders.
on_node() { nsenter --mount --uts --target "$(<"/srv/$1/slurmd.pid")" "${@:2}"; }

# eventually SECONDS COMMAND...
eventually() {
  local deadline=$((SECONDS + $1))
  until "${@:2}"; do
    ((SECONDS < deadline)) || { echo "gave up waiting for: ${*:2}" >&2 && return 1; }
    sleep 0.5
  done
}

# extend FILE LINE... lays a longer copy over a file of /etc.
extend() {
  { cat "$1" && printf '%s\n' "${@:2}"; } >"/srv/etc/${1##*/}"
  mount --bind "/srv/etc/${1##*/}" "$1"
}

prepare_machine() {
  # This namespace's copies of FUSE mounts would keep the daemons of other tests from ending.
  umount --all --lazy --internal-only --no-canonicalize --types fuse.tierfs,fuse.tierfs-emulate || true
  ip link set lo up
  ip address add 127.0.0.2/8 dev lo # Slurm resolves no name on a machine that has only 127.0.0.1.
  hostname localhost
  mount -t tmpfs -o mode=755 run /run
  mkdir /run/munge /run/tierfs
  extend /etc/passwd "$user:x:$user_id:$user_id::/srv/jobs:/bin/bash"
  extend /etc/group "$user:x:$user_id:"
  extend /etc/hosts "${nodes[@]/#/127.0.0.1 }"
  echo user_allow_other >/srv/etc/fuse.conf
  mount --bind /srv/etc/fuse.conf /etc/fuse.conf
  # Open to all, as it is on a cluster.
  mount -t tmpfs devices /run/tierfs
  mknod -m 666 /run/tierfs/fuse c 10 229
  mount --bind /run/tierfs/fuse /dev/fuse
}

write_configuration() {
  cat >"$SLURM_CONF" <<END
ClusterName=tierfs
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
StateSaveLocation=/srv/controller
SlurmctldPidFile=/srv/controller/pid
SlurmctldLogFile=/srv/log/slurmctld
SlurmdSpoolDir=/srv/%n/spool
SlurmdPidFile=/srv/%n/slurmd.pid
SlurmdLogFile=/srv/log/%n
SlurmdParameters=config_overrides
MailProg=/bin/true
JobCompType=jobcomp/filetxt
JobCompLoc=/srv/log/jobs
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=5
PrologFlags=Alloc
Prolog=/srv/etc/tierfs/prolog
TaskProlog=/srv/etc/tierfs/task-prolog
Epilog=/srv/etc/tierfs/epilog
NodeName=node1 NodeHostname=node1 NodeAddr=127.0.0.1 Port=17001 CPUs=32 RealMemory=32768
NodeName=node2 NodeHostname=node2 NodeAddr=127.0.0.1 Port=17002 CPUs=32 RealMemory=32768
PartitionName=all Nodes=ALL Default=YES
END
}

start_node() {
  mkdir -p "/srv/$1/spool"
  install -d -m 1777 "/srv/$1"/{tmp,var-tmp}
  # shellcheck disable=SC2016
  unshare --mount --uts bash -ec '
    hostname "$1"
    mount --bind "/srv/$1/tmp" /tmp
    mount --bind "/srv/$1/var-tmp" /var/tmp
    mount -t tmpfs shm /dev/shm
    mount -t tmpfs -o mode=755 mounts /run/tierfs
    exec slurmd -N "$1"' bash "$1"
}

all_nodes_are_idle() { [[ $(sinfo --noheader --format '%D %t') == "${#nodes[@]} idle" ]]; }

start_cluster() {
  mkdir -p /srv/{etc,log,controller}
  prepare_machine
  write_configuration
  install -d -m 700 /run/munge-key
  mungekey --keyfile /run/munge-key/key
  munged --key-file /run/munge-key/key --seed-file /run/munge-key/seed --log-file /run/munge-key/log
  slurmctld
  local node
  for node in "${nodes[@]}"; do start_node "$node"; done
  eventually 30 all_nodes_are_idle
}
