#!/usr/bin/env bash
# run.sh PROGRAM: runs the two batch scripts of configs/ under a real Slurm, and interrupts them in every way.
#
# PROGRAM is a quarkprop with Open MPI. It needs root, and Debian's slurm-wlm, munge, libpmix-dev, iproute2, procps and jq.
# The exit status is 77 where namespaces may not be made. Nothing listens outside them.
set -euo pipefail
shopt -s nullglob
repository=$(realpath "$(dirname "$0")/../..")
program=$(realpath "$1")

if [ $$ != 1 ]; then
  in_namespaces=(unshare --net --uts --ipc --pid --fork --mount-proc --kill-child)
  "${in_namespaces[@]}" ip link add one type veth peer name other 2>/dev/null || exit 77
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  "${in_namespaces[@]}" bash "$0" "$program" "$work"
  exit
fi

work=$2
source "$repository/tests/slurm/cluster.sh"
trap '[ $? = 0 ] || tail -n 15 "$work"/*/*.out "$work"/slurm/*.log' EXIT

# Waits up to so many seconds for a command to succeed.
await() {
  local deadline=$((SECONDS + $1)) event=$2
  shift 2
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { echo "never seen: $event" >&2 && return 1; }
    sleep 0.3
  done
  echo "$SECONDS s: $event"
}

shows() { scontrol show job "$1" | grep -E "$2"; }
has_ended() { shows "$1" 'JobState=(COMPLETED|FAILED)' && shows "$1" "ExitCode=$2"; }
has_lines() { [ "$(grep -cE "$2" "$1")" -ge "$3" ]; }
has_idle_nodes() { [ "$(sinfo --noheader --states idle --format %D)" = 4 ]; }

# A campaign of many links to one field, so that no job ends before it is interrupted.
make_campaign() {
  mkdir -p "$1/ensemble"
  cp -R "$repository/configs" "$1"
  for number in $(seq -w "$2"); do ln "$work/field" "$1/ensemble/conf.$number"; done
}

# Leaves the fields that have been begun, and the others up to this number.
shorten_campaign() {
  local field
  for field in "$1"/ensemble/*; do
    ((10#${field##*.} <= $2)) || [ -d "$1/results/spectrum/${field##*/}" ] || rm "$field"
  done
}

# Every folder is finished, with the pion of an undisturbed process.
check_campaign() {
  local folders=("$1"/results/spectrum/*)
  jq --exit-status --null-input --slurpfile expected "$work"/plain/field/report.json '
    def pion: [.propagators[].mesons[15][][0]];
    [inputs | .converged and ([pion, ($expected[0] | pion)] | transpose | all(.[0] / .[1] - 1 | fabs < 1e-7))]
    | length > 0 and all' "${folders[@]/%//report.json}" >/dev/null
  echo "$SECONDS s: all ${#folders[@]} results of the $1 job are right"
}

submit_array() {
  sbatch --parsable --chdir array --output %a.out --nodelist node4 --cpus-per-task 1 --mem 1000M "$@" configs/slurm-array.sh
}

submit_mpi() {
  sbatch --parsable --chdir mpi --output %j.out --exclude node4 --nodes 2 --ntasks-per-node 2 --cpus-per-task 1 "$@" \
    configs/slurm-mpi.sh
}

await_progress() {
  await "$1" "$2" has_lines "$log" 'INFO column' $(($(grep -sc 'INFO column' "$log" || true) + 1))
}

cd "$work"
mkdir bin
ln -s "$program" bin/quarkprop
ln -s "$repository/configs" configs
# The ranks share few cores, so one that waits must give way.
export PATH=$work/bin:$PATH OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,tcp
start_cluster "$work"
quarkprop generate --quiet --dims 4x4x4x8 --beta 6 --sweeps 20 --out field >/dev/null
quarkprop solve --quiet configs/spectrum.toml --gauge field --out plain >/dev/null
make_campaign array 4000
make_campaign mpi 200
await 30 "the cluster is up" has_idle_nodes

srun --nodes 2 --ntasks 2 --mem 500M quarkprop info field >without-pmix.log 2>&1 || true
await 0 "without a PMI server, the user is told of --mpi=pmix" grep -- '--mpi=pmix for Open MPI' without-pmix.log

# Both limits lie just beyond the scripts' warning signals.
array=$(submit_array --array 3 --time 3)
job=$(submit_mpi --time 6)
await 20 "the array task runs" grep 'INFO column' array/3.out
await 20 "the ranks run" grep 'INFO column' "mpi/$job.out"
scontrol update "JobId=$array" TimeLimit=2
scontrol update "JobId=$job" TimeLimit=5
await 45 "the array task stops before its time limit" has_ended "$array" 75:0
await 45 "the ranks stop before their time limit" has_ended "$job" 75:0

shorten_campaign array "$(ls array/results/spectrum | tail -n 1 | sed 's/.*\.0*//')"
array=$(submit_array --array 3 --time 10)
await 40 "the array task is finished by a second submission" has_ended "$array" 0:0
await 0 "its log has both runs" grep 'stopped early' array/3.out
check_campaign array
find array/ensemble -type f ! -name conf.0001 -delete
array=$(submit_array --array 9 --time 10)
await 20 "an empty shard says so" grep 'shard 9/10 is empty' array/9.out

job=$(submit_mpi --time 20)
log=mpi/$job.out
await_progress 30 "the ranks go on"
scontrol requeue "$job"
await 30 "a requeue stops them" shows "$job" JobState=PENDING
# Slurm counts in seconds, and a node refuses a job that starts in the second in which it was killed.
sleep 2
scontrol update "JobId=$job" StartTime=now
await_progress 30 "they start again"
await 0 "the log has both runs" has_lines "$log" 'conf.001/report.json' 2

# Just after a field has been begun, rank 0 is sure to hold its folder.
await 30 "a field is begun" has_lines "$log" 'INFO column 0' $(($(grep -c 'INFO column 0' "$log") + 1))
host=$(squeue --noheader --job "$job" --format %B)
cut_off "$host"
await 40 "Slurm gives up $host, which has rank 0" shows "$job" Restarts=2
await 60 "the requeued job finds the folder held" grep -E "names another job \(process [0-9]+ on $host\)" "$log"
await_progress 80 "it takes the folder over"
await 0 "it was never refused" test "$(grep -c 'holds its lock' "$log")" = 0

for process in $(pgrep -x quarkprop); do
  if [ "$(tr '\0' '\n' <"/proc/$process/environ" | grep -cxE 'SLURM_PROCID=3|SLURM_RESTART_COUNT=2')" = 2 ]; then
    kill -KILL "$process"
  fi
done
await 30 "a killed rank ends the job" shows "$job" JobState=FAILED

shorten_campaign mpi 0
job=$(submit_mpi --time 20)
await 100 "the campaign is finished by a last submission" has_ended "$job" 0:0
check_campaign mpi
