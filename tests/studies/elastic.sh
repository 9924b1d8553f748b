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
    runner=(spinvisor run --pcpus 2 "${without_kvm[@]}" --calibration scratch/calibration "$@")
}

# cross CELL...: with each rival in the input.
cross() {
    local rival cell
    while read -r rival; do
        for cell; do echo "$cell|$rival"; done
    done
}

labels='def cell: .config.label | split("|")[0]; def rival: .config.label | split("|")[1];
    def has_latency_target: .config | .vms + .neighbours == 1 and (.ratio == 4 or .ratio == 8);
    def steadiest: (map(.result.ops_per_s) | max) as $most | map(select(.result.ops_per_s >= 0.85 * $most)) | min_by(.result.op_ns.max);'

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

# contest NAME LEADERS ROUNDS CELL...: every rival in the input runs once in each cell. Then come fresh runs of elastic,
# of the few rivals with the best means, of the cell's fastest, and of the one near that with the shortest longest operation.
contest() {
    rm -f "$1"{,-heats}.jsonl
    cross "${@:4}" | run_all "$1-heats.jsonl" 1
    over "$1-heats.jsonl" "$labels"'(group_by(rival) | sort_by(-rates.mean)[:'"$2"'] | map(.[0] | rival)) as $leaders | group_by(cell)[]
        | (.[0] | cell) + "|" + ([max_by(.result.ops_per_s), (select(.[0] | has_latency_target) | steadiest) | rival]
            + $leaders + ["--lock elastic"] | unique[])' | first_seed=1 run_all "$1.jsonl" "$3"
}

# For each cell, the worst first: elastic over the best rival there.
by_cell=$labels'[group_by(cell)[] | of("elastic") as $ours | (. - $ours | group_by(rival) | max_by(rates.mean)) as $best
    | ["\(.[0] | cell | gsub("--"; "")), over \($best[0].config.lock)", ratio(.result.ops_per_s; $ours; $best)]] | sort_by(.[1][0])'

# judge FILE LEAST_MEAN: the targets that hold on every test bed, and under each the cells that it comes from.
judge() {
    local longest=$labels'[group_by(cell)[] | select(.[0] | has_latency_target) | of("elastic") as $ours
        | (. - $ours | group_by(rival) | map(select((rates.mean - ($ours | rates.mean) | exp) >= 0.9))) as $near | select($near != [])
        | ($near | min_by(map(.result.op_ns.max) | logs.mean)) as $best
        | ["  \(.[0] | cell | gsub("--"; "")), over \($best[0].config.lock)", ratio(.result.op_ns.max; $ours; $best)]] | sort_by(-.[1][0])'
    target "throughput over the best rival, geometric mean" "$(over "$1" "$by_cell"' | map(.[1][0]) | logs.mean | exp')" '>=' "$2"
    target "the same in the worst cell" "$(over "$1" "$by_cell"' | .[0][1]')" '>=' 0.92
    lines "$1" "$by_cell"'[:24][] | .[0] |= "  " + .'
    if [ "$(over "$1" "$longest | length")" != 0 ]; then
        target "longest operation over the shortest of the near rivals, worst cell" "$(over "$1" "$longest"' | .[0][1]')" '<=' 0.5
        lines "$1" "${longest}[]"
    fi
    over "$1" 'of("elastic") | any(.config | .neighbours > 0 and .groups != "none")' | grep -q true || return 0
    target "a busy neighbour's CPU time over its fair share, worst cell" "$(over "$1" "$labels"'of("elastic") | map(select(.config.neighbours > 0))
        | group_by(cell) | map(map(2 * .neighbours[0].cpu_seconds / (.neighbours[0].cpu_seconds + .result.cpu_seconds)) | mean) | min')" '>=' 0.95
}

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
    contest workloads 2 4 "${cells[@]}" <scratch/rivals
    judge workloads.jsonl 1.00
    lines workloads.jsonl "$by_cell"' | group_by(.[0] | [test("busy"), test("vms")])[]
        | ["geometric mean, \(.[0][0] | if test("busy") then "beside a busy VM, with no groups" elif test("vms") then "several VMs" else "one VM" end)",
           (map(.[1][0]) | logs.mean | exp)]'
}

# beside_grouped_vm VCPUS FLAG...: a run beside a busy VM. Each is a process in a session of its own, and so in an autogroup.
beside_grouped_vm() {
    local vcpus=$1 common=(--pcpus 2 "${without_kvm[@]}" --calibration scratch/calibration --format json)
    shift
    setsid -w spinvisor run "${common[@]}" --vcpus "$vcpus" --lock tas --hold 0 --think 1s --warmup 350ms --duration 400ms >scratch/neighbour 2>/dev/null &
    setsid -w spinvisor run "${common[@]}" --vcpus "$vcpus" --warmup 250ms --duration 500ms "$@" >scratch/ours 2>/dev/null
    wait $!
    jq -c --slurpfile busy scratch/neighbour '.config += {groups: "autogroup", neighbours: 1}
        | .neighbours = [{cpu_seconds: ($busy[0].result.cpu_seconds * .result.seconds / $busy[0].result.seconds)}]' scratch/ours
}

# run_grouped FILE ROUNDS: like run_all, where a cell is "ratio R".
run_grouped() {
    local cell rival
    cat >scratch/jobs
    for _ in $(seq "$2"); do
        shuf scratch/jobs | while IFS='|' read -r cell rival; do
            # shellcheck disable=SC2086 # a rival is several words
            beside_grouped_vm "${cell#ratio }" $rival --label "$cell, beside a busy VM|$rival"
        done
    done >"$1"
}

has_autogroups() {
    [ "$(jq .host.scheduler.autogroup scratch/calibration)" = true ] || {
        skip "it needs kernel.sched_autogroup_enabled"
        return 1
    }
}

bench_elastic_groups() {
    has_autogroups || return 0
    tune_rivals
    cross "ratio "{2,4,8} <scratch/rivals | run_grouped groups-heats.jsonl 1
    over groups-heats.jsonl "$labels"'group_by(cell)[] | (.[0] | cell | split(",")[0]) + "|" + ((sort_by(-.result.ops_per_s)[:3][] | rival), "--lock elastic")' |
        run_grouped groups.jsonl 6
    judge groups.jsonl 1.00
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
    printf -- '--lock elastic%s\n' "" " --tune "{quantum=0,step-aside=off,holder-spin=inf,backoff=0,overdue=0}
}

print_ablation() {
    over "$1" "$labels"'group_by(cell)[] | map(select(rival == "--lock elastic")) as $whole | "  " + (.[0] | cell), (group_by(rival)[]
        | ratio(.result.ops_per_s; .; $whole) as $rate | (map(.result.op_ns.max) | median / 1e5 | round / 10) as $longest
        | "    \($rate | map(. * 100 | round / 100) | "\(.[0]) (\(.[1]) to \(.[2]))"), longest \($longest) ms: \(.[0] | rival | gsub("--lock |--tune "; ""))")'
}

# Each mechanism off in turn, as throughput over the whole lock's.
bench_elastic_ablation() {
    rm -f ablation.jsonl
    on_this_host --duration 400ms --warmup 250ms
    ablations | cross "--ratio 8" "--ratio 4 --idle 30us --hold 2us" | run_all ablation.jsonl 5
    print_ablation ablation.jsonl
    has_autogroups || return 0
    ablations | cross "ratio 4" | run_grouped ablation-groups.jsonl 5
    print_ablation ablation-groups.jsonl
}
