#!/usr/bin/env bash
# run and reproduce.
# shellcheck disable=SC2016,SC2094 # jq has variables too, and nothing here reads what it writes
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

record_has_every_field() {
    need_kvm
    exits 0 spinvisor run "${kvm[@]}" --lock PV-Ticket --pcpus 1 --vms 2 --ratio 4:1 --duration 50ms --warmup 10ms --format json
    holds '.schema == 1 and .status == "ok" and .stalls == null and (.warnings | type) == "array"'
    holds '.config | .lock == "pv-ticket" and .vms == 2 and .vcpus == 2 and .ratio == 4 and .native == false
        and (.ring == 0 or .ring == 3) and (.wake == "kvm" or .wake == "vmm") and .duration_ns == 50000000'
    holds '.result | keys | contains(["ops", "seconds", "ops_per_s", "jain", "violations", "out_of_order",
        "halts", "kicks", "cpu_seconds", "wait_ns"])'
    holds '[.result | .wait_ns, .op_ns] | all(0 <= .p50 and .p50 <= .p99 and .p99 <= .p999 and .p999 <= .max)'
    holds '.exits | keys | contains(["total", "halt", "hypercall", "io", "irq", "pause", "userspace"])'
    holds '[.vcpus[] | [.vm, .id]] == [[0, 0], [0, 1], [1, 0], [1, 1]]'
    holds '([.vcpus[].ops] | add) == .result.ops and ([.vcpus[].exits.halt] | add) == .exits.halt'
}

# every_lock_runs_every_workload FLAG...: the last takes a list, which is shorter under an emulator.
every_lock_runs_every_workload() {
    need_kvm
    counts=1,2,4 least=180
    [ ${#kvm[@]} -eq 0 ] || counts=2 least=60
    exits 0 spinvisor sweep "${kvm[@]}" --lock "$(names locks)" --workload "$(names workloads)" "$@" $counts \
        --exit-reasons off --duration 10ms --warmup 0 --repeat 1 -o records
    jq -s . records >out
    holds "length >= $least"' and all(.status == "ok" and .result.violations == 0)'
}

broken_is_a_violation() {
    exits 1 quick run --lock broken --vcpus 4 --hold 100us --think 0 --duration 100ms --format json -o records
    holds '.status == "violation" and .result.violations > 0'
    has err 'mutual exclusion was violated'
    has records '"violation"'
}

deadlock_and_fault_exit_1() {
    need_kvm
    exits 1 spinvisor run "${kvm[@]}" --lock planted-never-kicks --spin 0 --hold 1ms --think 0 --duration 60m --format json
    holds '.status == "deadlock"'
    has err 'is halted at RIP'
    exits 1 spinvisor run "${kvm[@]}" --workload planted-fault --warmup 1m --format json
    holds '.status == "fault" and .result.ops_per_s == null'
    has err '#UD invalid opcode'
}

command_replays_the_run_and_its_label() {
    exits 0 quick run --lock oticket --tune near=3 --spin 7spins --label "$hostile" --seed 5 --format json
    mv out first
    eval "$(jq -r .command first) --format json" >out
    [ ! -e pwned ]
    [ "$(jq -r .config.label out)" = "$hostile" ]
    settings='.config | with_entries(select(.key | endswith("_count") | not))'
    [ "$(jq "$settings" out)" = "$(jq "$settings" first)" ]
}

table_and_csv_show_null_as_na() {
    exits 0 quick run --lock tas --label "$hostile" --verbose
    has out 'out_of_order n/a'
    lacks out $'\033'
    exits 0 quick run --lock tas --vcpus 2 --label '=cmd' --format csv
    has out 'result.wait_ns.p999'
    has out 'vcpus.1.ops'
    has out ",n/a,"
    has out "\"'=cmd\""
}

calibration_can_be_shared() {
    exits 0 quick run --calibration "$sample" --format json
    [ "$(jq .config.think_count out)" = "$(head -n 1 "$sample" | jq .config.think_count)" ]
    exits 2 quick run --calibration /dev/null
}

has_threads() {
    [ "$(find "/proc/$pid/task" -mindepth 1 -maxdepth 1 | wc -l)" -gt "$1" ]
}

interrupt_keeps_the_partial_record() {
    mode=("${@:2}")
    spinvisor probe >/dev/null 2>&1 || mode=(--native) # emulate.sh interrupts an emulated run
    start run --vcpus 64 --duration 60m --warmup 0 --format json -o records "${mode[@]}"
    wait_for has_threads 64
    sleep 0.3
    kill "-$1" "$pid"
    ended_with 1
    holds '.status == "interrupted" and (.vcpus | length) == 64'
    cmp out records
}

collapsed_lock_is_stopped_not_drained() {
    need_kvm
    exits 0 spinvisor run "${kvm[@]}" --pcpus 1 --vcpus 256 --hold 100us --think 0 --duration 100ms --format json
    holds '.status == "ok" and .result.stopped > 0 and (.result.jain // 0) < 0.5'
}

unopenable_output_fails_before_the_run() {
    exits 1 quick run --duration 60m -o missing/records
    has err 'cannot open missing/records'
    exits 1 quick run --duration 60m --trace missing/trace
    exits 1 spinvisor smoke --junit missing/junit
    echo precious >records
    exits 2 quick run -o records --trace ./records
    has records precious
}

failed_write_exits_1_and_still_prints() {
    exits 1 quick run -o /dev/full --format json
    has err 'No space left'
    holds '.status == "ok"'
    exits 1 quick run --trace /dev/full
    status=0
    quick run >/dev/full 2>err || status=$?
    [ $status -eq 1 ]
}

trace_is_well_formed() {
    exits 0 quick run --lock pv-ticket --vcpus 6 --spin 0 --hold 20us --think 0 --duration 100ms --trace trace --format json
    [ "$(jq -r .stalls.method out)" = exact ] || skip "perf_event_open is denied"
    stalls=$(jq '.stalls | .holder + .waiter + .wakeup + .other' out)
    mv trace out
    holds "[.traceEvents[] | select(.ph == \"X\" and (.name | startswith(\"stall: \")))] | length == $stalls"
    holds '[.traceEvents[] | select(.ph == "X").name] | unique | contains(["holding", "spinning", "halted", "VM 0 vCPU 5"])'
    holds '[.traceEvents[] | select(.ph == "s").id] as $starts
        | ($starts | length > 0) and $starts == [.traceEvents[] | select(.ph == "f").id]'
    holds '[.traceEvents[] | select(.ph == "X")] | group_by(.tid)
        | all(sort_by(.ts) | . as $s | all(range(1; length); $s[. - 1].ts + $s[. - 1].dur <= $s[.].ts + 0.0005))'
}

short_runs_warn_of_a_busy_cpu() {
    cpu=$(quick run --pcpus 1 --format json | jq -r .config.cpu_list)
    timeout 60 taskset -c "$cpu" sh -c 'while :; do :; done' &
    busy=$!
    trap 'kill $busy' EXIT
    exits 0 spinvisor sweep --native --lock tas --cpu-list "$cpu" --vcpus 1 --duration 20ms --warmup 0 --repeat 10 -o records
    jq -s . records >out
    holds 'map(select(.warnings | any(contains("other work")))) | length >= 8'
}

halting_lock_on_free_vcpus_warns_of_busy_cpus() {
    cpus=$(quick run --pcpus 1 --format json | jq -r .config.cpu_list)
    for _ in 1 2 3 4; do
        timeout 60 taskset -c "$cpus" sh -c 'while :; do :; done' &
    done
    trap 'kill $(jobs -p)' EXIT
    exits 0 spinvisor run --native --lock pv-ticket --cpu-list "$cpus" --vcpus 2 --vms 2 --pin free --hold 20us --duration 300ms --format json
    holds '.result.halts > 0 and (.warnings | any(contains("other work")))'
}

# One operation outlasts the window.
longest_time_that_was_cut_is_marked() {
    exits 0 quick run --lock tas --vcpus 1 --hold 100ms -o records
    grep '^operation .*longest at least' out
    jq -e .max_is_cut.op records
    exits 0 spinvisor report records
    has out 'at least'
}

limit_on_this_process_is_named_and_is_no_skip() {
    mode=()
    spinvisor probe >/dev/null 2>&1 || mode=(--native) # the lab tries it with KVM
    exits 1 bash -c 'ulimit -i 0; exec "$@"' - "$SPINVISOR" run "${mode[@]}"
    has err 'ulimit -i'
}

guest_that_does_not_boot_ends_the_run() {
    need_kvm
    PLANT_NO_BOOT=3 exits 1 spinvisor run "${kvm[@]}" --ring 3 --duration 60m
    has err 'the guest did not boot: 0 of'
}

exit_reasons_are_recorded_and_keep_runs_apart() {
    need_emulator
    exits 0 spinvisor sweep --emulate --exit-reasons on,off,auto --repeat 1 --duration 20ms --warmup 0 -o records
    [ "$(grep -c 'emulated by qemu' out)" = 2 ]
    jq -s 'map([.config.exit_reasons, (.exits.by_reason | type)]) | sort' records >out
    holds '. == [["off", "null"], ["on", "object"]]'
}

# reproduces NAME LINE: the verdicts themselves are tested on invented results, in test_studies.c.
reproduces() {
    [ "$(nproc)" -ge 2 ] || skip "it needs two CPUs"
    exits 0 spinvisor reproduce "$1" --native --pcpus 2 --duration 2ms --repeat 1 -o records
    grep -E "$2" out
    has out "with the paper's constants: --spin"
    jq -s . records >out
    holds 'all(.config.vcpus <= 2) and any(.config.vms == 2)'
}

reproduce_takes_runs_constants() {
    exits 0 spinvisor reproduce lwp --native --duration 2ms --repeat 1 --spin 7us --tau 9spins --stall-threshold 30us -o records
    jq -s 'map(.config | [.spin, .tau, .stall_threshold_ns]) | unique' records >out
    holds '. == [["2048spins", "16384spins", 30000], ["7us", "9spins", 30000]]'
}

reproduce_runs_other_locks_beside_the_baseline() {
    exits 0 spinvisor reproduce pv-ticket --native --duration 2ms --repeat 1 --lock mcs,Elastic,pv-ticket -o records
    grep -E ' mcs +1 ' out
    jq -s 'group_by(.config.lock) | map({(.[0].config.lock): map(.config | [.vms, .workload, .hold_ns]) | sort}) | add' records >out
    holds 'keys == ["elastic", "mcs", "pv-ticket", "ticket"] and (.mcs | length) == 8 and ([.[]] | unique | length) == 1'
    exits 2 spinvisor reproduce tau --lock tas,tickt
    has err "unknown lock 'tickt'"
}

one_cpu_cannot_judge_a_claim() {
    exits 0 spinvisor reproduce lwp --native --pcpus 1 --duration 1ms --repeat 1
    has out 'cannot be judged on this host: it needs 2 pCPUs'
    has out 'Claims: 0 hold, 0 fail'
}

answer_is_short_and_has_only_what_applies() {
    exits 0 quick run --lock tas
    [ "$(grep -vc ^warning out)" -le 8 ]
    grep -E '^throughput +[0-9.]+[kM]? ops/s$' out
    grep -E '^operation +median [0-9.]+ [num]?s, p99 ' out
    lacks out n/a
    lacks out exits
}

stalls_are_weighed_by_time() {
    exits 0 quick run --lock tas --vcpus 6 --stalls --stall-threshold 1us --hold 2us --duration 200ms -o records
    mv out answer
    mv records out
    [ "$(jq -r .stalls.method out)" = exact ] || skip "perf_event_open is denied"
    grep -A 1 '^cause  *time lost' answer | grep '^holder'
    holds '.stalls | .other > .holder and (.agreement - .lost_ns.holder / (.lost_ns | add) | fabs) < 0.2'
}

neighbours_violation_names_its_lock() {
    exits 1 quick run --lock tas --neighbour broken --vcpus 4 --hold 2ms --think 0 --duration 200ms --format json
    holds '.status == "violation" and (.detail | endswith("see VM 1, which runs broken"))'
}

neighbours_count_in_the_ratio_and_show_in_reports() {
    exits 0 quick sweep --pcpus 1 --lock tas --ratio 6 --neighbour none,busy,Yield --neighbours 1,2 --idle 0,1ms --repeat 1 -o records
    has out "neighbours' ops/s"
    has out wake-up
    jq -s 'map(select(.config.idle_ns == 0) | [.config.vcpus, .config.ratio, (.neighbours[].lock)]) | sort' records >out
    holds '. == [[2, 6, "busy", "busy"], [2, 6, "yield", "yield"], [3, 6, "busy"], [3, 6, "yield"], [6, 6]]'
    eval "$(jq -r 'select(.config | .neighbour == "yield" and .vcpus == 2 and .idle_ns > 0).command' records) --format json" >out
    holds '.config | .neighbours == 2 and .idle_ns == 1000000'
}

shootdown_needs_the_kvm_wake_path() {
    exits 77 quick run --workload shootdown
    has err 'try --emulate'
    exits 77 quick sweep --workload shootdown
    exits 0 quick sweep --workload shootdown,counter --ipi apic,pv --tune defer-flush=on,off --repeat 1 -o records
    has err '4 combinations left out: shootdown needs the kvm wake path'
    [ "$(jq -r .config.workload records)" = counter ]
}

shootdown_runs_with_every_lock() {
    need_emulator
    exits 0 spinvisor sweep --emulate --workload shootdown --lock "$(names locks)" --ipi apic,pv --tune ipi-yield=on,defer-flush=on \
        --idle 100us --exit-reasons off --duration 50ms --warmup 0 --repeat 1 -o records
    has out IPIs/op
    jq -s . records >out
    holds 'length >= 24 and all(.status == "ok") and (map(.result.shootdown.ipis_taken) | add > 0)'
}

check record_has_every_field
check every_lock_runs_every_workload --ratio
check every_lock_runs_every_workload --vms 3 --vcpus
check broken_is_a_violation
check deadlock_and_fault_exit_1
check command_replays_the_run_and_its_label
check table_and_csv_show_null_as_na
check calibration_can_be_shared
check interrupt_keeps_the_partial_record INT
check interrupt_keeps_the_partial_record TERM --native
check interrupt_keeps_the_partial_record HUP
check short_runs_warn_of_a_busy_cpu
check halting_lock_on_free_vcpus_warns_of_busy_cpus
check longest_time_that_was_cut_is_marked
check limit_on_this_process_is_named_and_is_no_skip
check guest_that_does_not_boot_ends_the_run
check exit_reasons_are_recorded_and_keep_runs_apart
check collapsed_lock_is_stopped_not_drained
check unopenable_output_fails_before_the_run
check failed_write_exits_1_and_still_prints
check trace_is_well_formed
check reproduces consolidation '^allocator, 5 VMs: pv-preemptable > pv-ticket'
check reproduces tau '^2 VMs: tau inf is within'
check reproduces pv-ticket '^PLE on, 2 VMs.*1.166x +n/a +cannot be judged on this host: it has no PLE$'
check reproduces sleepy 'almost 5x .*it needs 40 pCPUs$'
check reproduces lwp '^allocator \(for ebizzy\) +2 .* 96.4%$'
check reproduce_takes_runs_constants
check reproduce_runs_other_locks_beside_the_baseline
check one_cpu_cannot_judge_a_claim
check answer_is_short_and_has_only_what_applies
check stalls_are_weighed_by_time
check neighbours_violation_names_its_lock
check neighbours_count_in_the_ratio_and_show_in_reports
check shootdown_needs_the_kvm_wake_path
check shootdown_runs_with_every_lock
finish
