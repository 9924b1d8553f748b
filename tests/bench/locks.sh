# shellcheck shell=bash disable=SC2016
# The locks' targets.

bench_classic() {
    sweep classic --lock tas,ticket,pv-ticket,preemptable,pv-preemptable --ratio 1,2 --repeat 9 --duration 500ms
    target "ratio 1: the slowest of five locks over the fastest" \
        "$(from classic 'map(select(.ratio == 1).ops_per_s) | min / max')" '>=' 0.85
    target "ticket at ratio 2 over ticket at ratio 1" "$(from classic 'at("ticket"; 2).ops_per_s / at("ticket"; 1).ops_per_s')" '<' 0.1
    target "ratio 2: preemptable over ticket" "$(from classic 'at("preemptable"; 2).speedup')" '>=' 5.32
    target "ratio 2: pv-preemptable over ticket" "$(from classic 'at("pv-preemptable"; 2).speedup')" '>=' 7.91
    target "ratio 2: pv-ticket over ticket" "$(from classic 'at("pv-ticket"; 2).speedup')" '>=' 4.8
}

sound_locks() {
    spinvisor list --format json | jq -r '[.locks[] | select(.faulty | not).name] | join(",")'
}

bench_elastic() {
    local ratio limit
    sweep elastic --lock "$(sound_locks)" --ratio 1,2,4,8 --repeat 7 --warmup 100ms
    for ratio in 2 4 8; do
        limit=$((ratio == 2 ? 3 : 10))
        target "ratio $ratio: throughput over the ceiling" \
            "$(from elastic "at(\"elastic\"; $ratio).ops_per_s / (map(select(.ratio == 1).ops_per_s) | max)")" '>=' 0.90
        target "ratio $ratio: Jain's index" "$(from elastic "at(\"elastic\"; $ratio).jain")" '>=' 0.95
        target "ratio $ratio: tas's longest wait over elastic's" \
            "$(from elastic "at(\"tas\"; $ratio).wait_max_ns / at(\"elastic\"; $ratio).wait_max_ns")" '>=' $limit
    done
    target "ratio 1: throughput over ticket" "$(from elastic 'at("elastic"; 1).speedup')" '>=' 0.95
    target "ratio 1: % of acquisitions out of order" "$(from elastic '100 * at("elastic"; 1).out_of_order_share')" '<' 1
    for _ in {1..9}; do
        probes uncontended ticket >>scratch/ticket
        probes uncontended elastic >>scratch/elastic
    done
    target "uncontended lock and unlock: ticket, ns" "$(median ticket)"
    target "uncontended: elastic's cost over ticket's" "$(median elastic) / $(median ticket)" '<=' 1.10
}

# interleaved NAME ROUNDS CELL...: each cell is flags for a sweep of the locks in $locks.
interleaved() {
    local round cell
    rm -f "$1.jsonl"
    for round in $(seq "$2"); do
        for cell in "${@:3}"; do
            # shellcheck disable=SC2086 # a cell is several words
            spinvisor sweep --pcpus 2 --lock "$locks" $cell --seed "$round" --repeat 1 --duration 250ms --warmup 40ms \
                --calibration scratch/calibration -o "$1.jsonl" >/dev/null 2>scratch/log
        done
    done
    spinvisor report --format json "$1.jsonl" >"$1.json"
}

# elastic over the best other lock in each cell, the worst first. Each lock counts at its best spin.
shares='group_by([.workload, .vms, .vcpus, .pin, .hold_ns, .think_ns])
    | map((map(select(.lock != "elastic")) | max_by(.ops_per_s)) as $best | .[] | select(.lock == "elastic")
        | . + {share: (.ops_per_s / $best.ops_per_s), rival: $best.lock}) | sort_by(.share)'

# print_shares NAME FILTER
print_shares() {
    local text share
    while IFS=$'\t' read -r text share; do
        target "  $text" "$share"
    done < <(from "$1" "$shares | $2"' | "\(.workload) \(.vms)x\(.vcpus) \(.pin), hold \(.hold_ns) think \(.think_ns), over \(.rival)\t\(.share)"' | jq -r .)
}

bench_elastic_workloads() {
    local locks workload cells=() means
    locks=$(sound_locks)
    for workload in $(spinvisor list --format json | jq -r '.workloads[].name'); do
        cells+=("--workload $workload --ratio 1,2,4,8" "--workload $workload --vms 2,4,8")
        cells+=("--workload $workload --ratio 1,2,4,8 --lock pv-qspinlock --spin 32768spins")
        cells+=("--workload $workload --vms 2,4,8 --lock pv-qspinlock --spin 32768spins")
    done
    interleaved workloads 5 "${cells[@]}"
    target "the worst of 35 cells: elastic over the best other lock" "$(from workloads "$shares"' | .[0].share')" '>=' 0.90
    print_shares workloads '.[:3][], (.[3:][] | select(.share < 0.9))'
    means='group_by(.lock) | map({lock: .[0].lock, mean: (group_by([.workload, .vms, .vcpus])
        | map(map(.ops_per_s) | max | log) | add / length | exp)}) | sort_by(-.mean)'
    target "geometric mean over that of the best other, $(from workloads "$means"' | map(select(.lock != "elastic"))[0].lock')" \
        "$(from workloads "$means"' | (.[] | select(.lock == "elastic").mean) / map(select(.lock != "elastic"))[0].mean')" '>' 1
}

# No targets: this shows where it holds and where it loses, away from the defaults.
bench_elastic_elsewhere() {
    local locks=elastic,tas,yield,ticket,pv-qspinlock,pv-preemptable
    interleaved elsewhere 5 "--ratio 1,4 --hold 0 --think 0" "--ratio 1,4 --hold 2us --think 400ns" \
        "--ratio 1,4 --hold 50us --think 200us" "--ratio 4 --hold 400ns --think 2ms" "--ratio 1.5,3,16" \
        "--ratio 4 --pin free" "--vms 2 --vcpus 4 --pin stacked"
    print_shares elsewhere '.[]'
}
