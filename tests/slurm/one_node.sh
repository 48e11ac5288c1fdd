#!/usr/bin/env bash
# Run a command beside a Slurm of one node, in a network namespace that has only loopback:
#
#     sudo tests/slurm/one_node.sh .venv/bin/pytest tests/slurm
#
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. There is no accounting, as on many
# small clusters. Set SLURM_LINES to add lines to slurm.conf.
set -euo pipefail

if [[ ${1-} != --inside ]]; then
    exec unshare --net "$0" --inside "$@"
fi
shift

ip link set lo up
# Without a second address, Slurm cannot resolve even 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
    scancel --user "$(id -un)" 2>/dev/null || true
    for _ in {1..40}; do [[ $(squeue --noheader 2>/dev/null) ]] || break; sleep 1; done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$state"
}
trap stop EXIT

export SLURM_CONF=$state/slurm.conf CONVSTUDY_TEST_SLURM=1
host=$(hostname -s)
mkdir "$state/controller" "$state/node"
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=16000
# Nodes that never come, for jobs to exclude.
NodeName=node[01-03] NodeAddr=127.0.0.[11-13] CPUs=1 State=DOWN
PartitionName=short Nodes=ALL Default=YES MaxTime=600
PartitionName=long Nodes=ALL MaxTime=INFINITE
${SLURM_LINES-}
CONF

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$state/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D 2>"$state/slurmctld.log" >&2 &
daemons+=($!)
slurmd -D 2>"$state/slurmd.log" >&2 &
daemons+=($!)

for _ in {1..60}; do
    if [[ $(sinfo --noheader --nodes "$host" --partition short --format %T 2>/dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "Slurm did not start:" >&2
tail -n 20 "$state"/*.log >&2
exit 1
