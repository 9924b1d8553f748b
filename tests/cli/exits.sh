#!/usr/bin/env bash
# Counts over time, whom the host ran, and the metrics for Prometheus. The lab has what needs traced exits.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

ADDS_UP='def total(counter): [.series.vcpus[] | counter] | if any(. == null) then null else flatten | add end;
    total(.ops) == .result.ops and total(.halts) == .result.halts and total(.kicks) == .result.kicks
    and total(.exits.total) == .exits.total and total(.exits.halt) == .exits.halt
    and total(.exits.pause) == .exits.pause and .series.seconds[-1] == .result.seconds
    and ([.series.vcpus[] | .. | numbers] | min >= 0) and (.series.seconds | . == sort)
    and [.series.vcpus[] | [.vm, .id, (.ops | add)]] == [.vcpus[] | [.vm, .id, .ops]]
    and ([.series.vcpus, .vcpus] | transpose | all((.[0].steal_ns // [0] | add) - (.[1].steal_ns // 0) | fabs < 100))'

intervals_add_up() {
    need_kvm
    exits 0 spinvisor run "${kvm[@]}" --lock pv-ticket --vms 2 --neighbour busy --spin 0 --hold 20us --duration 600ms \
        --interval 50ms --series series.csv --format json
    holds "$ADDS_UP"
    holds '.result.halts > 0 and (.series.seconds | length > 1 and length <= 12) and .config.interval_ns == 5e7'
    [ "$(grep -cE '^ +[0-9]\.[0-9]{3} ' err)" = "$(jq '.series.seconds | length' out)" ]
    [ "$(head -n 1 series.csv)" = seconds,vm,vcpu,counter,value ]
    [ "$(awk -F , '$4 == "exits.halt" { sum += $5 } END { print sum }' series.csv)" = "$(jq .exits.halt out)" ]
    awk -F , 'NF != 5 || (NR > 1 && $5 !~ /^[0-9]+$/) || seen[$1, $2, $3, $4]++ { exit 1 }' series.csv
}

what_is_not_given_is_left_out() {
    exits 0 quick run --duration 250ms --series -
    [ "$(head -n 1 out)" = seconds,vm,vcpu,counter,value ]
    has out ,ops,
    lacks out exits
    exits 0 quick run --format json
    holds '.series == null and .config.interval_ns == null and (.command | contains("interval") | not)'
}

lines_come_as_it_goes_and_outlive_an_interrupt() {
    start run --native --lock tas --duration 10m --warmup 0 --interval 100ms -o records
    wait_for has_lines out 4
    kill -INT "$pid"
    ended_with 1
    grep '^seconds  *ops  *exits' out
    cp records out
    holds "$ADDS_UP"
}

series_that_would_not_fit_is_refused() {
    wide=(sweep --native --vcpus 256 --duration 60s --dry-run)
    exits 2 spinvisor "${wide[@]}" --interval 10ms
    has err 'would not fit in a record of 8 MiB; --interval 500ms would'
    exits 2 spinvisor "${wide[@]}" --interval 200ms
    exits 0 spinvisor "${wide[@]}" --interval 500ms
    exits 2 quick run --series same -o same
}

page_plots_the_series() {
    quick sweep --lock tas,ticket --duration 40ms --interval 5ms --repeat 1 -o records
    exits 0 spinvisor report records --html page.html --figures figures
    has page.html 'Throughput over time'
    has figures/throughput-over-time-1.svg ticket
    [ ! -e figures/exits-over-time-1.svg ]
}

# after_yields OUTCOME FLAG...: on one pCPU, the holder is never running while another vCPU spins.
after_yields() {
    exits 0 quick run --lock yield --pcpus 1 --hold 200us --think 0 --duration 500ms --stalls --format json "${@:2}"
    jq -e '.stalls.method == "exact"' out || skip "perf_event_open gives no context switches"
    holds '.stalls.boosts.ple == null'
    holds '.result.yields as $yields | .stalls.boosts.yield
        | (.needed + .other_vcpu + .other_task + .stayed + .not_needed - $yields | fabs) <= 8'
    holds '.stalls.boosts.yield | '"$1"
}

only_other_vcpu_is_the_needed_one() {
    after_yields '.needed > 0 and .other_vcpu == 0 and .chance_share == 1' --vcpus 2
}

undirected_yield_runs_other_vcpus() {
    after_yields '.other_vcpu > 0 and (.chance_share - 0.2 | fabs) < 0.01' --vcpus 6
}

neighbour_counts_as_another_task() {
    after_yields '.other_task > 0 and .other_vcpu == 0' --vcpus 2 --neighbour busy
}

dropped_yield_stays() {
    PLANT_DROP_YIELDS=1 after_yields '.stayed > 10 * .needed and .needed_share < 0.1 and .tries.max > 10' --vcpus 2
}

yield_to_a_running_holder_is_not_needed() {
    [ "$(nproc)" -ge 2 ] || skip "it needs two CPUs"
    PLANT_DROP_YIELDS=1 exits 0 quick run --lock yield --pcpus 2 --vcpus 2 --spin 5us --hold 200us --think 0 --duration 300ms --stalls --format json
    jq -e '.stalls.method == "exact"' out || skip "perf_event_open gives no context switches"
    holds '.stalls.boosts.yield.not_needed > 0'
}

# with_share SHARE: six records.
with_share() {
    head -n 1 "$sample" | jq -c --argjson share "$1" 'range(6) as $run | .config.seed = $run | ($share + $run / 1000) as $own
        | .stalls.boosts = {needed_share: $own, ple: {needed_share: $own, chance_share: 0.25}}'
}

tables_show_the_share_and_compare_judges_it() {
    with_share 0.6 >old
    with_share 0.3 >new
    exits 0 spinvisor report old
    grep 'PLE ran needed  by chance' out
    grep -E '60\.[23]% +25\.0%' out
    exits 1 spinvisor compare old new --metric boosts
    has out REGRESSION
    exits 0 spinvisor compare new old --metric boosts --strict
    has out better
}

# is_valid: Prometheus's own parser and lint pass the file out.
is_valid() {
    promtool=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor/promtool
    [ -x "$promtool" ] || skip "make setup has cached no promtool"
    [ -s out ] && "$promtool" check metrics <out && [ -z "$(sed '/^#/d; s/ [^ ]*$//' out | sort | uniq -d)" ]
}

run_gives_valid_metrics() {
    need_kvm
    exits 0 spinvisor run "${kvm[@]}" --lock yield --duration 100ms --stalls --interval 50ms --label "$hostile" --format prometheus
    is_valid
    has out '\"\\ é\n'
    grep -E '^spinvisor_run_exits_by_kind\{.*kind="io"\} [0-9]+$' out
    exits 0 quick run --format prometheus -o records
    is_valid
    lacks out exits
    [ "$(sed -n 's/^spinvisor_run_operations{.*} //p' out)" = "$(jq .result.ops records)" ]
    sed -i 's/lock="/&"/' out
    if is_valid; then return 1; fi
}

smoke_gives_valid_metrics() {
    need_kvm
    PLANT_SKIP_HALTS=1 exits 1 spinvisor smoke "${kvm[@]}" --only 'boot,HLT blocks' --format prometheus
    is_valid
    has out 'spinvisor_smoke_success 0'
    has out 'spinvisor_smoke_check_success{mode="ring 3, vmm wake",check="HLT blocks"} 0'
    has out 'spinvisor_smoke_check_success{mode="ring 3, vmm wake",check="boot"} 1'
    has err 'not ok'
    SPINVISOR_KVM=/nonexistent exits 77 spinvisor smoke --format prometheus
    is_valid
    has out 'spinvisor_smoke_exit_status 77'
    lacks out check_success
}

torture_gives_valid_metrics() {
    need_kvm
    exits 0 spinvisor torture "${kvm[@]}" --events pause --duration 2s --format prometheus
    is_valid
    grep '^spinvisor_torture_occurrences{event="none"} [1-9]' out
}

emulator_that_fails_gives_metrics_too() {
    need_cached_kernel
    stand_in qemu-system-x86_64 'exit 1'
    exits 77 spinvisor smoke --emulate --format prometheus
    is_valid
    has out 'spinvisor_smoke_success 0'
}

check intervals_add_up
check what_is_not_given_is_left_out
check lines_come_as_it_goes_and_outlive_an_interrupt
check series_that_would_not_fit_is_refused
check page_plots_the_series
check only_other_vcpu_is_the_needed_one
check undirected_yield_runs_other_vcpus
check neighbour_counts_as_another_task
check dropped_yield_stays
check yield_to_a_running_holder_is_not_needed
check tables_show_the_share_and_compare_judges_it
check run_gives_valid_metrics
check smoke_gives_valid_metrics
check torture_gives_valid_metrics
check emulator_that_fails_gives_metrics_too
finish
