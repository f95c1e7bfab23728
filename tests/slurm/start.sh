#!/bin/sh
# Starts a Slurm of one node with four slots, keeping its files in the present folder, and runs
# until its input closes. It authenticates nobody, so conftest.py gives it namespaces of its own.
set -eu

if [ $$ -ne 1 ] || ip -o link | grep -v ': lo:' | grep -q '[<,]UP'; then
    echo "start.sh needs process and network namespaces of its own" >&2
    exit 1
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, getaddrinfo finds no IPv4

mkdir controller node
cat > "$SLURM_CONF" <<END
ClusterName=tests
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
SlurmdParameters=config_overrides

StateSaveLocation=$PWD/controller
SlurmctldPidFile=$PWD/controller/pid
SlurmdSpoolDir=$PWD/node
SlurmdPidFile=$PWD/node/pid

# No munge, cgroups, MPI or mail
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true

# A job starts at once, and a requeued one after five seconds instead of two minutes
SchedulerParameters=sched_interval=1,batch_sched_delay=0
AuthInfo=cred_expire=5
KillWait=10

# Jobs in "urgent" push the others back into the queue
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=normal Nodes=ALL Default=YES MaxTime=2-0 PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
END

slurmctld -D > controller/log 2>&1 &
slurmd -D > node/log 2>&1 &
echo started
read -r _ || true
