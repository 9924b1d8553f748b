# shellcheck shell=sh disable=SC2016,SC2086 # jq has variables too, and $RUN is a command
# Inside QEMU, where root may make and delegate cgroups: --groups and --quota, on one CPU.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh

RUN='spinvisor run --warmup 100ms --exit-reasons off --format json'
SHORT="$RUN --duration 10ms --warmup 0"
SHARE='(.result.cpu_seconds / (.result.cpu_seconds + .neighbours[0].cpu_seconds))'

# within CGROUP COMMAND...
within() (
    mkdir -p "/cgroup/$1"
    echo 0 >"/cgroup/$1/cgroup.procs"
    shift
    exec "$@"
)

# As systemd does, for a user.
hand_over() {
    mkdir "/cgroup/$1"
    (cd "/cgroup/$1" && chown user . cgroup.procs cgroup.threads cgroup.subtree_control)
}

# The system call is setxattr.
mark_as_delegated() {
    perl -e 'exit -syscall(188, @ARGV, 1, 0)' "/cgroup/$1" user.delegate x
}

no_groups_are_left() {
    [ -z "$(find /cgroup -name 'spinvisor.*')" ]
}

# start_long_run CGROUP: returns once its last vCPU is in its group, and sets $pid.
start_long_run() {
    within "$1" $RUN --groups vcpu --vms 2 --vcpus 2 --duration 2m >/dev/null 2>&1 &
    until grep -q . "/cgroup/$1"/spinvisor.*/vm1/vcpu1/cgroup.threads 2>/dev/null; do
        kill -0 $!
        sleep 0.1
    done
    pid=$(sort -n "/cgroup/$1/cgroup.procs" | head -n 1) # any others are KVM's helpers
}

is_from_linux_7_3() {
    [ "$(printf '%s\n' 7.3 "$(uname -r)" | sort -V | head -n 1)" = 7.3 ]
}

# Its holders are preempted in most slices, and each waiter then yields at once.
yielding_vm_keeps_its_half() {
    ! is_from_linux_7_3 || skip "from Linux 7.3 a yield gives the pCPU to other groups too"
    exits 0 $RUN --lock yield --spin 1spins --hold 100us --think 0 --ratio 8 --neighbour busy --groups vm "$@"
    holds ".result.yields > 50 and $SHARE > 0.45 and $SHARE < 0.55"
}

# Most of its vCPUs are halted, so in a flat run queue it has fewer threads than its neighbour.
halting_vm_keeps_its_half_only_with_groups() {
    for groups in none:'< 0.47' vm:'> 0.47' vcpu:'> 0.47'; do
        exits 0 $RUN --lock pv-ticket --spin 1spins --hold 20ms --think 0 --ratio 8 --neighbour busy --groups "${groups%:*}"
        holds ".config.groups == \"${groups%:*}\" and $SHARE ${groups#*:}"
    done
    no_groups_are_left
}

quota_gives_a_quarter() {
    exits 0 $RUN --lock tas --quota 25 "$@"
    holds '.config | .quota == 25 and .groups == "vm"'
    holds '.result | .cpu_seconds / .seconds | . > 0.2 and . < 0.3'
    holds '.result | .throttled_seconds / .seconds | . > 0.55 and . < 0.9'
    lacks err 'other work'
    no_groups_are_left
}

neighbour_has_no_quota() {
    exits 0 $RUN --lock tas --quota 10 --neighbour busy
    holds "$SHARE < 0.15 and .neighbours[0].cpu_seconds > 0.7 * .result.seconds"
}

# One vCPU holds the lock for 20 ms and the other is halted, so only the quota takes a holder off.
# A VM is throttled ten times a second, and not always in its holder. So it takes seconds to get a steady share.
throttled_holder_counts_as_preempted() {
    holding="$RUN --lock pv-ticket --spin 1spins --hold 20ms --think 0 --vcpus 2 --stalls"
    lost='.stalls.method == "exact" and .stalls.lost_ns.holder / 1e9 / .result.seconds'
    exits 0 $holding --quota none
    holds "$lost < 0.2"
    exits 0 $holding --quota 25 --duration 5s
    holds "$lost > 0.5"
}

sweep_takes_lists() {
    exits 0 spinvisor sweep --lock tas --groups vm,vcpu --quota none,50 --repeat 1 --duration 50ms --warmup 0 --format json
    holds 'map([.groups, .quota]) == [["vcpu", null], ["vcpu", 50], ["vm", null], ["vm", 50]]'
    no_groups_are_left
}

user_needs_a_cgroup_of_their_own() {
    chmod 666 /dev/kvm
    exits 77 within foreign su user -c "$SHORT --groups vm"
    has err 'may not write to its cgroup'
    has err 'systemd-run --user --scope -p Delegate=yes'
    exits 0 within foreign su user -c 'spinvisor probe --format json'
    holds '.features.groups.available == false'
    hand_over own
    exits 0 within own su user -c 'spinvisor probe --format json'
    holds '.features.groups.available'
    exits 0 within own su user -c "$SHORT --groups vcpu --quota 50"
    [ -z "$(cat /cgroup/own/cgroup.subtree_control)" ]
    [ "$(cat /cgroup/own/cgroup.type)" = domain ]
    no_groups_are_left
}

root_keeps_out_of_systemds_units() {
    exits 77 within some.scope $SHORT --groups vm
    has err 'systemd has not delegated'
    mark_as_delegated some.scope
    exits 0 within some.scope $SHORT --groups vm
}

top_cgroup_is_never_changed() {
    echo -cpu >/cgroup/cgroup.subtree_control
    exits 77 $SHORT --groups vm || status=1
    left=$(cat /cgroup/cgroup.subtree_control)
    echo +cpu >/cgroup/cgroup.subtree_control
    has err 'the whole host'
    [ -z "${status-}$left" ]
}

groups_go_after_a_signal() {
    start_long_run signalled
    [ "$(cat /cgroup/signalled/spinvisor.*/vm?/vcpu?/cgroup.threads | wc -l)" -ge 4 ]
    kill -TERM "$pid"
    wait $! || true
    no_groups_are_left
}

groups_go_after_a_failure() {
    exits 1 $RUN --lock broken --hold 100us --think 0 --duration 100ms --groups vcpu
    mkdir /cgroup/small
    echo 3 >/cgroup/small/cgroup.max.descendants
    exits 1 within small $SHORT --groups vcpu --vcpus 4
    has err cgroup.max.descendants
    no_groups_are_left
}

next_run_removes_only_a_killed_runs_groups() {
    start_long_run killed
    exits 0 within killed $SHORT --groups vm
    grep -q . /cgroup/killed/spinvisor.*/vm1/vcpu1/cgroup.threads
    kill -KILL "$pid"
    wait $! || true
    [ -n "$(find /cgroup/killed -name vcpu1)" ]
    exits 0 within killed $SHORT
    no_groups_are_left
    [ -z "$(cat /cgroup/killed/cgroup.subtree_control)" ]
}

record_has_the_scheduler() {
    features=/sys/kernel/debug/sched/features
    [ -e $features ] || skip "this kernel has no $features"
    before=$(tr ' ' '\n' <$features | grep -E '^(NO_)?HRTICK$')
    for feature in NO_HRTICK HRTICK; do
        echo $feature >$features
        $SHORT >$feature 2>/dev/null
    done
    echo "$before" >$features
    jq -s 'map(.host)' NO_HRTICK HRTICK >out
    holds 'map(.scheduler.hrtick) == [false, true] and all(.apicv == false)'
    holds ".[0].scheduler.slice_ns == $(cat /sys/kernel/debug/sched/base_slice_ns || echo null)"
    exits 0 su user -c "$SHORT"
    holds '.host.scheduler | .hrtick == null and (.autogroup | type) == "boolean"'
}

check top_cgroup_is_never_changed
check yielding_vm_keeps_its_half
check yielding_vm_keeps_its_half --native
check halting_vm_keeps_its_half_only_with_groups
check quota_gives_a_quarter
check quota_gives_a_quarter --native
check neighbour_has_no_quota
check throttled_holder_counts_as_preempted
check sweep_takes_lists
check user_needs_a_cgroup_of_their_own
check root_keeps_out_of_systemds_units
check groups_go_after_a_signal
check groups_go_after_a_failure
check next_run_removes_only_a_killed_runs_groups
check record_has_the_scheduler
finish
