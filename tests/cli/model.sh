#!/usr/bin/env bash
# The model, and through it what the locks do on hosts that we lack. It is deterministic.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

model() {
    timeout 120 "$BUILT/spinvisor-model" --duration 20ms --warmup 5ms "$@"
}

# simulates FILTER FLAG...: the filter is on the array of records.
simulates() {
    exits 0 model "${@:2}"
    jq -s . out >all
    mv all out
    holds "$1"
}

same_seed_gives_the_same_record() {
    flags=(--pcpus 6 --vms 2 --lock "pv-qspinlock,elastic" --stalls)
    model "${flags[@]}" >first
    model "${flags[@]}" | cmp - first
    [ "$(model "${flags[@]}" --seed 2 | jq .result.ops)" != "$(jq .result.ops first)" ]
    model "${flags[@]}" --repeat 2 | cmp - <(cat first && model "${flags[@]}" --seed 2)
    tail -n 1 first >last
    PATH=$BUILT:$PATH bash -c "$(jq -r .command last)" | cmp - last
}

records_are_ordinary_but_never_pooled() {
    model --pcpus 2 --repeat 3 --lock ticket,tas -o records >/dev/null
    exits 0 spinvisor report records
    has out 'simulated by the model'
    exits 0 spinvisor compare records records --strict
    jq -c '.host.emulator = null' records >as-if-real
    exits 2 spinvisor compare records as-if-real
    model --pcpus 2 --repeat 3 --lock ticket,tas --set wake=9us >other
    exits 0 spinvisor report records as-if-real other --format json
    holds 'length == 6 and all(.runs == 3)'
}

broken_fails() {
    exits 1 model --lock broken
    holds '.status == "violation" and .host.emulator == "model"'
    has err 'mutual exclusion was violated'
}

# With nothing else going on, a waiter's spin must run out after the same iteration either way.
skipping_spins_changes_nothing() {
    for skip in 0 1; do
        model --pcpus 2 --ratio 1 --lock pv-ticket,yield,pv-qspinlock,pv-preemptable,malthusian --ple off --halt-poll 0 --hold 100us --think 0 \
            --spin 90us,110us --set noise=0 --set tick-cost=0 --set skip=$skip | jq -c '.result | [.ops, .halts + .yields]' | jq -s . >$skip
    done
    jq -s 'transpose' 0 1 >out
    holds 'length == 10 and all(transpose | all(max - min <= 0.05 * max + 1))'
    holds '.[0][1][1] > 100 and .[1][1][1] == 0'
}

skipping_spins_leaves_handoffs_as_fast() {
    for skip in 0 1; do
        model --pcpus 8 --ratio 1 --lock ticket,tas,mcs --duration 3ms --warmup 1ms --set noise=0 --set skip=$skip | jq -s 'map(.result.ops)' >$skip
    done
    jq -s 'transpose' 0 1 >out
    holds 'length == 3 and all(min > 0.97 * max)'
}

# refuses TEXT FLAG...
refuses() {
    exits 2 model "${@:2}"
    has err "$1"
}

# A FIFO lock collapses only once a waiter has been preempted.
settled=(--duration 100ms --warmup 100ms)
software=(--machine software --pcpus 2 --duration 300ms --warmup 300ms)
# As on a current kernel, with a group for each VM.
current=(--groups vm --set forfeit=1 --warmup 100ms --duration 100ms)
# Stepping aside keeps holders from being preempted.
stepping_aside_works=('group_by(.config.tune["step-aside"]) | map(map(.stalls.holder) | add) as [$off, $on] | $off > 20 and 5 * $on < $off'
    "${current[@]}" --lock elastic --tune "step-aside=on,off" --tune quantum=0 --stalls --stall-threshold 15us --set noise=0 --repeat 3)

every_lock_runs_every_workload() {
    simulates 'length >= 75 and all(.status == "ok" and .result.ops > 0)' --pcpus 3 --ratio 2 --duration 10ms \
        --lock "$(names locks)" --workload counter,messages,allocator,build,orders
}

host_of_256_pcpus_is_fair() {
    simulates '.[0] | (.vcpus | length) == 256 and .result.jain > 0.9' --pcpus 256 --ratio 1 --lock mcs
}

ticket_collapses_when_overcommitted() {
    simulates '.[0].result.ops > 100 * .[1].result.ops' --pcpus 4 --ratio 1,2 --ple off "${settled[@]}"
}

ple_rescues_ticket() {
    simulates '.[0].exits.pause > 0 and .[1].exits.pause == 0 and .[0].result.ops > 10 * .[1].result.ops' --pcpus 4 --ple on,off "${settled[@]}"
}

halt_polling_shortens_a_wake() {
    simulates '.[0].result.kick_to_wake_ns > 2 * .[1].result.kick_to_wake_ns' --pcpus 2 --ratio 1 --lock pv-ticket \
        --spin 0 --hold 20us --think 0 --halt-poll 0,200us
}

second_socket_slows_a_saturated_lock() {
    simulates '.[0].result.ops > 1.2 * .[1].result.ops' --cpu-list 0-19 --vcpus 10,20 --lock mcs --think 0
}

ticket_stalls_on_preempted_waiters() {
    simulates '.[0].stalls | .lost_ns.waiter > 10 * .lost_ns.holder and .agreement > 0.9' --pcpus 4 --ple off --stalls --duration 100ms
}

idle_vcpus_sleep() {
    simulates '.[0].result | .idles > 30 and .ops < 45' --pcpus 2 --ratio 1 --idle 1ms
}

# A VM that keeps yielding loses its share in a flat run queue, and keeps it with groups.
groups_keep_a_yielding_vms_share() {
    simulates 'map(.result.cpu_seconds / .neighbours[0].cpu_seconds) | .[0] < 0.5 and all(.[1:][]; . > 0.95 and . < 1.05)' --pcpus 2 \
        --ratio 8 --neighbour busy --lock yield --spin 2us --hold 20us --think 20us --groups none,vm,vcpu --set forfeit=1 --duration 500ms
}

quota_caps_cpu_time() {
    simulates 'all(.config.groups == "vm") and (.[0].result.throttled_seconds == null) and all(.[1:][]; (.config.quota / 100 * 2) as $cap
        | .result | (.cpu_seconds - $cap | fabs) < 0.01 and (.throttled_seconds + .cpu_seconds - 2 | fabs) < 0.01)' \
        --pcpus 2 --ratio 1 --lock tas --groups vm --quota none,25,12.5% --duration 1s --warmup 100ms --think 50us
}

# A VM of one vCPU has only one pCPU to have a share of.
quota_of_one_vcpu_is_of_one_pcpu() {
    simulates '.[0].result.cpu_seconds | . > 0.24 and . < 0.26' --pcpus 4 --vcpus 1 --quota 25 --duration 1s --warmup 100ms --think 50us
}

quota_throttles_lock_holders() {
    simulates '.[0].stalls.lost_ns.holder < 1e7 and .[1].stalls.lost_ns.holder > 3e8' --pcpus 2 --ratio 1 --lock ticket --hold 1ms --think 0 \
        --stalls --ple off --duration 1s --groups vm --quota none,25
}

hrtick_ends_a_slice_on_time() {
    simulates '.[0].result.op_ns.p999 | . > 1.3e6 and . < 1.6e6' --pcpus 1 --vms 2 --set slice=1400us --set noise=0 --set hrtick=1
}

tick_ends_a_slice_late() {
    simulates '.[0].result.op_ns.p999 | . > 1.9e6 and . < 2.2e6' --pcpus 1 --vms 2 --think 4us --set slice=1400us --set noise=0
}

elastic_seldom_yields_without_overcommit() {
    simulates 'all(.result.yields < 0.01 * .result.acquisitions)' "${software[@]}" --lock elastic --ratio 1 \
        --think 2us,2ms --idle 0,300us
}

elastic_takes_no_long_hold_for_a_preemption() {
    simulates 'all(.result | .ops > 0 and .yields == 0)' "${software[@]}" --lock elastic --ratio 1 --hold 100us,1ms --think 10us
}

elastic_takes_no_long_operation_for_a_preemption() {
    simulates '.[0].result | .ops > 0 and .yields + .events.steps_aside == 0' "${software[@]}" --lock elastic --ratio 1 \
        --workload build --hold 30us --think 100us
}

# A holder that has itself yielded is not flagged as preempted, and must be yielded to all the same.
elastic_yields_to_a_holder_that_has_yielded() {
    simulates 'all(.result.ops_per_s > 900000)' --lock elastic --pcpus 4 --workload orders --warmup 30ms --duration 50ms --repeat 4
}

elastic_yields_on_the_preempted_flag() {
    simulates '.[0].result.ops > 1.5 * .[1].result.ops' --lock elastic --pcpus 4 --ratio 4 --ple off "${settled[@]}" \
        --tune step-aside=off --tune quantum=0 --tune holder-spin=20us,inf
}

elastic_rotation_shortens_the_longest_operation() {
    simulates 'group_by(.config.tune.quantum) | transpose | all(.[1].result as $rotating | $rotating.op_ns.max < .[0].result.op_ns.max
        and $rotating.events.rotations > 300)' "${software[@]}" --lock elastic --ratio 8 --tune quantum=1400us,0 --repeat 4
}

# The argument says whether a timer ends the slices, or else a tick.
elastic_rotates_on_the_kvm_wake_path() {
    simulates 'group_by(.config.tune.quantum) | map({longest: map(.result.op_ns.max) | add, ops: map(.result.ops) | add}) as [$off, $on]
        | 1.5 * $on.longest < $off.longest and $on.ops > 0.98 * $off.ops' "${current[@]}" \
        --set hrtick="$1" --lock elastic --pcpus 8 --ratio 8 --think 20us --tune quantum=1400us,0 --repeat 4
}

elastic_steps_aside_before_a_timer() {
    simulates "${stepping_aside_works[@]}" --pcpus 2 --ratio 4 --hold 5us --think 10us --set slice=1400us --set hrtick=1
}

elastic_steps_aside_before_a_tick() {
    simulates "${stepping_aside_works[@]}" --pcpus 2 --ratio 4 --hold 5us --think 10us --set slice=1400us --set tick=4ms --duration 300ms
}

# A back-off may end just before the slice does.
elastic_steps_aside_after_a_backoff() {
    simulates "${stepping_aside_works[@]}" --pcpus 4 --vms 2 --hold 2us --think 1us --set slice=1400us --tune backoff=10us
}

elastic_causes_no_ple_exits() {
    simulates '.[0].exits.pause == 0 and .[1].exits.pause > 0' --lock elastic,tas --pcpus 2 --ratio 1 --hold 15us --think 0 --set noise=0 --warmup 0
}

# Two VMs whose waiters yielded again at once could keep each other's holders from ever running.
elastic_does_not_yield_in_a_loop_with_another_vm() {
    simulates '.[0].result | .yields > 0 and .yields < 0.01 * .ops' --lock elastic --pcpus 8 --vms 2 --set slice=12ms --set noise=0 \
        --warmup 200ms --duration 400ms --tune step-aside=off
}

elastic_stepping_aside_keeps_its_share() {
    simulates 'map(.result.cpu_seconds / .neighbours[0].cpu_seconds) | .[0] > 0.9 and .[1] < 0.8' "${software[@]}" --duration 1s \
        --lock elastic --ratio 8 --neighbour busy --tune step-aside=on,off
}

elastic_keeps_its_share_in_other_workloads() {
    simulates 'all(.result.cpu_seconds > 0.9 * .neighbours[0].cpu_seconds)' "${software[@]}" --duration 1s --lock elastic \
        --ratio 8 --neighbour busy --workload allocator,build --hold 500ns --think 1us,10us
}

elastic_does_not_rotate_to_another_vm() {
    simulates '.[0].result.events | .rotations == 0 and .steps_aside > 100' "${software[@]}" --lock elastic --vms 4
}

elastic_ignores_an_interrupted_holder() {
    simulates '.[0].result.events.stall_yields < 10 and .[1].result.yields > 100' "${software[@]}" --lock elastic,yield --ratio 1 \
        --spin 10us --set noise=80us --set noise-every=2ms
}

# A vCPU that wakes can preempt the holder, and must not then spin out its run period of 4 ms.
elastic_yields_after_preempting_the_holder() {
    simulates 'any(.result.yields > 0) and all(.result.op_ns.max < 2000000)' --machine threads --pcpus 2 --lock elastic \
        --ratio 4 --idle 30us --hold 2us --duration 300ms --warmup 100ms --repeat 3
}

elastic_backoff_speeds_up_a_large_vm() {
    simulates '.[0].result.ops > 3 * .[1].result.ops' --lock elastic --pcpus 40 --ratio 1 --tune backoff=1us,0 --tune overdue=0
}

elastic_heir_shortens_the_longest_wait() {
    simulates '2 * .[0].result.wait_ns.max < .[1].result.wait_ns.max' --lock elastic --pcpus 8 --ratio 1 --think 0 --tune overdue=10us,0
}

malthusian_culls_and_promotes() {
    simulates '.[0].result | .events.culls > 0 and .events.promotions > 0 and .out_of_order > 0 and .cpu_seconds < 0.1' \
        --lock malthusian --pcpus 16 --ratio 1 --halt-poll 0 --think 1us
}

mcs_tp_removes_preempted_waiters() {
    simulates '.[0].result.events.removals > 0 and .[0].result.ops > 10 * .[1].result.ops' --lock mcs-tp,mcs --pcpus 4 --ple off \
        "${settled[@]}"
}

pv_qspinlock_kicks_ahead() {
    simulates 'map(.result) | .[0].events.kicks_ahead == 0 and .[1].events.kicks_ahead > 100
        and .[1].events.kicks_ahead <= .[1].kicks / 2 + 1 and .[2].events.kicks_ahead > .[2].kicks / 2' --lock pv-qspinlock \
        --pcpus 16 --ratio 1 --think 0 --spin 100spins --tune stealing=off --tune kick-ahead=0,1,4 --duration 10ms --warmup 0
}

# With no waiter timing out, only a stale time can get one removed.
mcs_tp_removes_waiters_with_a_stale_time() {
    simulates '.[0].result.events.removals > 0 and .[1].result.events.removals == 0' --lock mcs-tp --spin inf \
        --tune update-delay=10us,1s --pcpus 4 --ple off "${settled[@]}"
}

yield_to_owner_yields_and_steals() {
    simulates '.[0].result.events | .owner_yields + .predecessor_yields > 0 and .steals > 0' --lock yield-to-owner --spin inf \
        --pcpus 8 --ple off
}

check same_seed_gives_the_same_record
check records_are_ordinary_but_never_pooled
check broken_fails
check skipping_spins_changes_nothing
check skipping_spins_leaves_handoffs_as_fast
check every_lock_runs_every_workload
check host_of_256_pcpus_is_fair
check ticket_collapses_when_overcommitted
check ple_rescues_ticket
check halt_polling_shortens_a_wake
check second_socket_slows_a_saturated_lock
check ticket_stalls_on_preempted_waiters
check idle_vcpus_sleep
check groups_keep_a_yielding_vms_share
check quota_caps_cpu_time
check quota_of_one_vcpu_is_of_one_pcpu
check quota_throttles_lock_holders
check hrtick_ends_a_slice_on_time
check tick_ends_a_slice_late
check refuses "did you mean 'wake'" --set wak=1us
check refuses "--set pause: '0' is out of range" --set pause=0
check refuses "the model has no --native" --native
check refuses "may use only 256" --pcpus 257
check elastic_seldom_yields_without_overcommit
check elastic_takes_no_long_hold_for_a_preemption
check elastic_takes_no_long_operation_for_a_preemption
check elastic_yields_to_a_holder_that_has_yielded
check elastic_yields_on_the_preempted_flag
check elastic_rotation_shortens_the_longest_operation
check elastic_rotates_on_the_kvm_wake_path 0
check elastic_rotates_on_the_kvm_wake_path 1
check elastic_steps_aside_before_a_timer
check elastic_steps_aside_before_a_tick
check elastic_steps_aside_after_a_backoff
check elastic_causes_no_ple_exits
check elastic_does_not_yield_in_a_loop_with_another_vm
check elastic_stepping_aside_keeps_its_share
check elastic_keeps_its_share_in_other_workloads
check elastic_does_not_rotate_to_another_vm
check elastic_ignores_an_interrupted_holder
check elastic_yields_after_preempting_the_holder
check elastic_backoff_speeds_up_a_large_vm
check elastic_heir_shortens_the_longest_wait
check malthusian_culls_and_promotes
check mcs_tp_removes_preempted_waiters
check pv_qspinlock_kicks_ahead
check mcs_tp_removes_waiters_with_a_stale_time
check yield_to_owner_yields_and_steals
finish
