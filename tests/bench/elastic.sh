# shellcheck shell=bash disable=SC2016,SC2154
# elastic against its rivals. A cell and a rival are each a string of flags.

# run_all FILE ROUNDS: each line of the input is "CELL|RIVAL", and each round shuffles them.
run_all() {
    local round cell rival
    cat >scratch/jobs
    for round in $(seq "$2"); do
        shuf scratch/jobs | while IFS='|' read -r cell rival; do
            printf '%s\n' "$cell $rival --seed $((round + ${first_seed-0})) --label '$cell|$rival'"
        done | xargs -L 1 -P "${at_once-1}" "${runner[@]}" -o "$1" >/dev/null 2>scratch/log
    done
}

on_this_host() {
    runner=(spinvisor run --pcpus 2 "${venue[@]}" --calibration scratch/calibration "$@")
}

# cross CELL...: with each rival in the input.
cross() {
    local rival cell
    while read -r rival; do
        for cell; do echo "$cell|$rival"; done
    done
}

labels='def cell: .config.label | split("|")[0]; def rival: .config.label | split("|")[1];'

# settings_of SPIN...: each rival with each spin, if it has one.
settings_of() {
    spinvisor list --format json | jq -r --args '.locks[] | select((.faulty or .name == "elastic") | not)
        | "--lock \(.name)" + if .uses_spin then " --spin " + $ARGS.positional[] else "" end' "$@"
}

# Gives each rival the setting that does best at the default hold and think, in three layouts. So few
# runs cannot rank close settings, so yield, which is the nearest rival, also enters with each short spin.
tune_rivals() {
    [ ! -e scratch/rivals ] || return 0
    rm -f tuning.jsonl
    on_this_host --duration 200ms --warmup 40ms
    {
        settings_of 2us 10us 50us 200us 32768spins
        printf -- '--lock %s\n' {,pv-}"preemptable --tau "{200ns,500ns} "mcs-tp --spin "{2us,10us}" --tune max-hold="{5us,60us} \
            "yield-to-owner --spin "{2us,10us,50us}" --tune steal-spins="{1024,32768}spins \
            "malthusian --spin "{10us,200us}" --tune fairness=60000"
    } | cross "--ratio 4" "--vms 4" "--ratio 4 --neighbour busy" | run_all tuning.jsonl 2
    over tuning.jsonl "$labels"'group_by(.config.lock)[] | group_by(rival) | max_by(rates.mean)[0] | rival' |
        sort -u - <(printf -- '--lock yield --spin %s\n' 2us 10us 50us) >scratch/rivals
    sed 's/^/  rival: /' scratch/rivals
}

# contest NAME LEADERS ROUNDS CELL...: every rival in the input runs once in each cell. Then come
# fresh runs of elastic, of the cell's best rival, and of the few with the best means.
contest() {
    rm -f "$1"{,-heats}.jsonl
    cross "${@:4}" | run_all "$1-heats.jsonl" 1
    over "$1-heats.jsonl" "$labels"'(group_by(rival) | sort_by(-rates.mean)[:'"$2"'] | map(.[0] | rival)) as $leaders | group_by(cell)[]
        | (.[0] | cell) + "|" + ([max_by(.result.ops_per_s) | rival] + $leaders + ["--lock elastic"] | unique[])' |
        first_seed=1 run_all "$1.jsonl" "$3"
}

# For each cell, the worst first: elastic over the best rival there.
by_cell=$labels'[group_by(cell)[] | of("elastic") as $ours | (. - $ours | group_by(rival) | max_by(rates.mean)) as $best
    | ["\(.[0] | cell | gsub("--"; "")), over \($best[0].config.lock)", ratio(.result.ops_per_s; $ours; $best)]] | sort_by(.[1][0])'

# Hold is log-uniform from 100 ns to 3 us, and think from 2 to 20 times that.
draw_cells() {
    local workload layout
    for workload in $(spinvisor list --format json | jq -r '.workloads[] | select(.needs_kvm_wake | not).name'); do
        for layout in "--ratio "{1,2,4,8} "--vms "{2,4,8} "--neighbour busy --ratio "{2,4,8}; do
            echo "--workload $workload $layout"
        done
    done | awk -v state="${SEED-20261222}" '
        function draw() { state = state * 16807 % 2147483647; return state / 2147483647 }
        { hold = 100 * 30 ^ draw(); printf "%s --hold %dns --think %dns\n", $0, hold, hold * 2 * 10 ^ draw() }'
    echo "--ratio 5 --hold 90ns --think 150ns"
    echo "--ratio 1 --hold 0 --think 0"
}

bench_elastic_workloads() {
    local cells
    tune_rivals
    mapfile -t cells < <(draw_cells)
    on_this_host --duration 200ms --warmup 200ms
    contest workloads 4 8 "${cells[@]}" <scratch/rivals
    # A leader counts with its fresh runs alone, and any other with its heats alone, so that luck selects no run.
    jq -c '.is_heat = true' workloads-heats.jsonl | cat - workloads.jsonl >scratch/all
    lines scratch/all "$labels"'(of("elastic") | group_by(cell) | map(rates)) as $ours | (map(select(.config.lock != "elastic")) | group_by(rival))
        | map(group_by(.is_heat) | map(group_by(cell) | select(length == ($ours | length)))[0]
            | ["geometric mean over \(.[0][0] | rival | gsub("--lock |--tune |--"; ""))",
               ([$ours, map(rates)] | transpose | map(.[1] as $theirs | .[0] | versus($theirs)) | geometric_mean | interval)])
        | sort_by(.[1][0])[]' '>=' 1.05
    lines workloads.jsonl "$by_cell"' | .[0], (.[1:][] | select(.[1][0] < 0.9 or (.[0] | startswith("ratio"))))' '>=' 0.90
    target "cells in which it is first, of ${#cells[@]}" "$(over workloads.jsonl "$by_cell"' | map(select(.[1][0] > 1)) | length')"
}

bench_elastic() {
    local ratio least shorter quiet busy best
    measure_every_lock
    # The best of many noisy figures is too high, so the lock that had it runs afresh.
    best=$(over locks.jsonl 'at(1) | group_by(.config.lock) | max_by(rates.mean)[0].config.lock')
    rm -f ceiling.jsonl
    on_this_host
    printf '%s\n' "--ratio 1|--lock $best" "--ratio "{2,4,8}"|--lock elastic" | run_all ceiling.jsonl 18
    for ratio in 2:0.90:3 4:0.90:10 8:0.95:10; do
        IFS=: read -r ratio least shorter <<<"$ratio"
        target "ratio $ratio: throughput over the ceiling, $best's at ratio 1" \
            "$(over ceiling.jsonl "ratio(.result.ops_per_s; at($ratio); at(1))")" '>=' "$least"
        target "ratio $ratio: Jain's index" "$(over locks.jsonl "of(\"elastic\") | at($ratio) | level(.result.jain)")" '>=' 0.99
        target "ratio $ratio: tas's longest operation over elastic's" \
            "$(over locks.jsonl "at($ratio) | ratio(.result.op_ns.max; of(\"tas\"); of(\"elastic\"))")" '>=' "$shorter"
    done
    target "ratio 1: throughput over ticket" "$(over locks.jsonl 'at(1) | ratio(.result.ops_per_s; of("elastic"); of("ticket"))')" '>=' 0.95

    sweep quiet --lock elastic,tas --ratio 1 --think 2us,2ms --idle 0,200us --duration 500ms --warmup 50ms
    quiet='group_by(.config | [.think_ns, .idle_ns])[] | "think \(.[0].config.think_ns) ns, idle \(.[0].config.idle_ns) ns" as $name | '
    lines quiet.jsonl "$quiet"'of("elastic") | [$name + ": % of acquisitions that yield",
        100 * (map(.result.yields) | add) / (map(.result.acquisitions) | add)]' '<' 1
    lines quiet.jsonl "$quiet"'[$name + ": median wait over that of tas", ratio(.result.wait_ns.p50; of("elastic"); of("tas"))]' '<=' 2

    sweep busy --lock elastic,yield --neighbour busy --ratio 2,4,8
    busy='group_by(.config.ratio)[] | ["beside a busy VM, ratio \(.[0].config.ratio): \(.[0].config.lock) over its fair share",
        level(2 * .result.cpu_seconds / (.result.cpu_seconds + .neighbours[0].cpu_seconds))]'
    lines busy.jsonl 'of("elastic") | '"$busy" '>=' 0.95
    lines busy.jsonl 'of("yield") | '"$busy"

    for _ in {1..9}; do
        probes uncontended ticket >>scratch/ticket
        probes uncontended elastic >>scratch/elastic
    done
    target "uncontended lock and unlock: ticket, ns" "$(median ticket)"
    target "uncontended: elastic's cost over ticket's" "$(median elastic) / $(median ticket)" '<=' 1.10
}

# No targets: what a shorter turn costs, and what it buys.
bench_elastic_quantum() {
    rm -f quantum.jsonl
    on_this_host
    printf '%s\n' "--ratio 1|--lock elastic" "--ratio 8|--lock elastic --tune quantum="{1400us,2ms,0} | run_all quantum.jsonl 18
    lines quantum.jsonl 'at(1) as $alone | at(8) | group_by(.config.tune.quantum)[]
        | ["ratio 8, quantum=\(.[0].config.tune.quantum): throughput over ratio 1", ratio(.result.ops_per_s; .; $alone)],
          ["  the longest operation, ms", level(.result.op_ns.max / 1e6)]'
}

# No targets: long holds, long thinking, and other layouts.
bench_elastic_elsewhere() {
    rm -f elsewhere.jsonl
    on_this_host --duration 400ms --warmup 200ms
    printf -- '--lock %s\n' elastic yield | cross "--ratio 4 --hold 50us --think 200us" "--ratio 4 --hold 20us --think 5ms" \
        "--ratio 3 --hold 6us --think 9us" "--ratio 4 --idle 100us" "--ratio 16" "--ratio 4 --pin free" | run_all elsewhere.jsonl 5
    lines elsewhere.jsonl "$labels"'group_by(cell)[] | (.[0] | cell | gsub("--"; "")) as $cell | of("elastic") as $ours | of("yield") as $theirs
        | [$cell + ", over yield: throughput", ratio(.result.ops_per_s; $ours; $theirs)],
          ["  median wait", ratio(.result.wait_ns.p50; $ours; $theirs)], ["  p99 operation", ratio(.result.op_ns.p99; $ours; $theirs)]'
}

ablations() {
    printf -- '--lock elastic%s\n' "" " --tune quantum=0" " --tune step-aside=off" " --tune holder-spin=inf" " --tune backoff=0" \
        " --tune overdue=0" " --tune holder-spin=inf --tune backoff=0 --tune overdue=0"
    echo --lock tas
}

print_ablation() {
    over "$1" "$labels"'group_by(cell)[] | map(select(rival == "--lock elastic")) as $whole | "  " + (.[0] | cell), (group_by(rival)[]
        | ratio(.result.ops_per_s; .; $whole) as $rate | (map(.result.op_ns.max) | median / 1e5 | round / 10) as $longest
        | "    \($rate | map(. * 100 | round / 100) | "\(.[0]) (\(.[1]) to \(.[2]))"), longest \($longest) ms: \(.[0] | rival | gsub("--lock |--tune "; ""))")'
}

# Each mechanism off in turn, as throughput over the whole lock's. All three off is tas with pacing.
bench_elastic_ablation() {
    rm -f ablation{,-model}.jsonl
    on_this_host --duration 400ms --warmup 250ms
    ablations | cross "--ratio 8" "--ratio 4 --neighbour busy" "--ratio 5 --hold 90ns --think 150ns" "--ratio 1 --hold 2us --think 0" \
        "--ratio 4 --idle 30us --hold 2us" | run_all ablation.jsonl 5
    print_ablation ablation.jsonl
    echo "  simulated:"
    runner=(spinvisor-model --duration 40ms --warmup 30ms)
    ablations | cross "--pcpus 80 --vms 2" "--pcpus 8 --ratio 1 --think 0" "--pcpus 4 --ratio 2 --workload orders" |
        at_once=2 run_all ablation-model.jsonl 3
    print_ablation ablation-model.jsonl
}

bench_elastic_directed() {
    local directed
    rm -f directed.jsonl
    spinvisor sweep --emulate --lock elastic,yield --ratio 2,4 --repeat 3 --exit-reasons off -o directed.jsonl >/dev/null 2>scratch/log
    directed='group_by(.config.ratio)[] | (map(.result.yields) | add) as $yields | ["under QEMU, ratio \(.[0].config.ratio): the successful share of \(.[0].config.lock)'"'"'s \($yields) yields",
        (map(.kvm_stats.directed_yield_successful) | add) / $yields]'
    lines directed.jsonl 'of("elastic") | '"$directed" '>' 0.5
    lines directed.jsonl 'of("yield") | '"$directed"
}

bench_elastic_model() {
    local runner=(spinvisor-model) at_once=2 cells=() cell
    for cell in "--pcpus "{8,80}" --"{"vms 1","vms 2","ratio 2"}; do
        cells+=("$cell --set slice="{750us,3ms}" --warmup 30ms --duration 50ms" "$cell --set slice=12ms --warmup 80ms --duration 100ms")
    done
    contest simulated 1 3 "${cells[@]}" < <(settings_of 10us 32768spins)
    lines simulated.jsonl "$by_cell"'[] | .[0] |= "simulated: " + sub(" warmup.*ms"; "")' '>=' 0.90
}
