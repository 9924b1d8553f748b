# shellcheck shell=sh
# Inside Bochs: faults in KVM's choice must lower the share of boosts that ran the needed vCPU.
# FAULT_NAMES has the faults of list.sh, in order.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

# measure TRIGGER: the work is scaled to suit Bochs. The scheduler seldom lets a yield pick a holder, which has just
# used up its slice. It does let one pick the target of an IPI.
measure() {
    job='--lock ticket --hold 8us --think 40us'
    [ "$1" = ple ] || job='--lock tas --workload shootdown --tune targets=1 --tune ipi-yield=on --ple off --hold 0 --think 1ms'
    # shellcheck disable=SC2086 # several flags
    spinvisor run $job --vcpus 4 --duration 400ms --warmup 10ms --stalls --stall-threshold 20us --format csv >out 2>/dev/null
}

# percent FIELD: of stalls.boosts.
percent() {
    field "stalls.boosts.$1" | awk '{ printf "%d", 100 * $1 }'
}

# share_falls TRIGGER FAULT OUTCOME: by a quarter at least, and that outcome is then the most common.
share_falls() {
    echo 0 >/sys/module/kvm/parameters/fault
    measure "$1"
    healthy=$(percent "$1.needed_share")
    with_fault "$2"
    measure "$1"
    faulty=$(percent "$1.needed_share")
    echo "$1: $healthy% needed, and $faulty% with $2; chance gives $(percent "$1.chance_share")%" >&4
    [ $((4 * faulty)) -lt $((3 * healthy)) ]
    for outcome in needed other_vcpu other_task stayed; do
        [ "$(field "stalls.boosts.$1.$3")" -ge "$(field "stalls.boosts.$1.$outcome")" ]
    done
}

check share_falls yield yield-ignored stayed
check share_falls yield yield-picks-wrong-vcpu other_vcpu
check share_falls ple ple-does-not-yield stayed
finish
