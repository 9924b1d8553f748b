# shellcheck shell=bash disable=SC2016
# The published locks' targets, and the table of all locks.

bench_classic() {
    local lock
    sweep classic --lock tas,ticket,pv-ticket,preemptable,pv-preemptable --ratio 1,2 --repeat 9 --duration 500ms
    target "ratio 1: the slowest of five locks over the fastest" \
        "$(from classic 'map(select(.ratio == 1).ops_per_s) | min / max')" '>=' 0.85
    target "ticket at ratio 2 over ticket at ratio 1" "$(from classic 'at("ticket"; 2).ops_per_s / at("ticket"; 1).ops_per_s')" '<' 0.1
    target "ratio 2: preemptable over ticket" "$(from classic 'at("preemptable"; 2).speedup')" '>=' 5.32
    target "ratio 2: pv-preemptable over ticket" "$(from classic 'at("pv-preemptable"; 2).speedup')" '>=' 7.91
    target "ratio 2: pv-ticket over ticket" "$(from classic 'at("pv-ticket"; 2).speedup')" '>=' 4.8
    sweep classic-vms --lock ticket,pv-ticket,preemptable,pv-preemptable --vms 2 --repeat 9 --duration 500ms
    for lock in preemptable pv-preemptable pv-ticket; do
        target "the VEE paper's layout, 2 VMs: $lock over ticket" \
            "$(from classic-vms "at(\"$lock\"; 2) | [.speedup, .speedup_low, .speedup_high]")"
    done
}

sound_locks() {
    spinvisor list --format json | jq -r '[.locks[] | select(.faulty | not).name] | join(",")'
}

# Other benchmarks use these runs too, so they are made once.
measure_every_lock() {
    [ -e scratch/has-locks ] || sweep locks --lock "$(sound_locks)" --ratio 1,2,4,8 --repeat 6
    touch scratch/has-locks
}

bench_locks() {
    measure_every_lock
    echo "  thousands of operations a second, and the longest operation in ms, at ratios 1, 2, 4 and 8"
    from locks 'group_by(.lock)[] | [.[0].lock, (.[] | .ops_per_s / 1e3, .op_max_ns / 1e6, .op_max_is_cut)] | @tsv' | jq -r . |
        awk '{ printf "  %-16s", $1; for (i = 2; i < NF; i += 3) printf " %8.3g, %2s%-6.3g", $i, ($(i + 2) == "true" ? ">=" : ""), $(i + 1); print "" }'
    jq -c 'select(.config.ratio == 8)' locks.jsonl | spinvisor report --figures figures >/dev/null
}
