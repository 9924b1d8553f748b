#!/usr/bin/env bash
# sweep, and what survives when one is cut short.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

plan=(--lock "tas,ticket,mcs" --vcpus "1,2" --repeat 4 -o records)

is_complete() {
    jq -s 'map(select(.status == "ok"))' records >out
    holds 'length == 24 and (group_by(.command) | all(length == 4))'
    holds 'map(.config.think_count) | unique | length == 1'
    holds 'map(.control_ns) | all(. > 0) and (unique | length > 1)'
}

order_of() {
    rm -f records
    quick sweep "${plan[@]}" --duration 1ms --seed "$1" >/dev/null 2>&1
    jq -r '.config | "\(.lock) \(.vcpus)"' records
}

runs_every_combination_in_interleaved_rounds() {
    exits 0 quick sweep "${plan[@]}"
    has out 'vs ticket'
    lacks err $'\033'
    is_complete
    holds '[range(0; 24; 6) as $at | .[$at:$at + 6] | map(.command)] | all(unique | length == 6) and (unique | length > 1)'
}

order_follows_the_seed() {
    [ "$(order_of 1)" = "$(order_of 1)" ]
    [ "$(order_of 1)" != "$(order_of 2)" ]
}

dry_run_shows_the_plan_and_runs_nothing() {
    exits 0 quick sweep --lock tas,TAS,oticket --tune near=1,2,spinning=on,off --label 'a\,b' --duration 60m --dry-run -o records
    has out '5 combinations x 6 repeats: 30 runs to do, in about 1800 min'
    has out '--tune spinning=off --tune wake-ahead=on --tune max-spin=17179869184spins --tune near=2'
    has out '--label a,b'
    [ ! -e records ]
}

resumes_after() {
    start sweep --native --duration 100ms --warmup 0 "${plan[@]}"
    wait_for has_lines records 3
    kill "-$1" "$pid"
    ended_with "$2"
    head -n 3 records >before
    exits 0 quick sweep --duration 100ms "${plan[@]}" --resume
    head -n 3 records | cmp - before
    is_complete
}

resumes_after_a_torn_line() {
    exits 0 quick sweep "${plan[@]}"
    head -n 20 records | head -c -100 >torn
    mv torn records
    exits 0 spinvisor report records
    has err 'records:20: the last record is cut short'
    exits 0 quick sweep "${plan[@]}" --resume --dry-run
    has out '5 runs to do'
    exits 0 quick sweep "${plan[@]}" --resume
    is_complete
    cp records before
    exits 0 quick sweep "${plan[@]}" --resume
    cmp records before
}

resumes_after_a_full_disk() {
    (
        ulimit -f 8
        exits 1 quick sweep "${plan[@]}"
    )
    has err 'cannot write records'
    jq -e . records >/dev/null
    exits 0 quick sweep "${plan[@]}" --resume
    is_complete
}

failed_run_is_recorded_and_the_sweep_goes_on() {
    failing=(--lock "broken,tas" --vcpus 4 --hold 100us --think 0 --duration 100ms --repeat 2 -o records)
    exits 1 quick sweep "${failing[@]}"
    has out 'Left out: 2 run(s) with status violation'
    exits 1 quick sweep "${failing[@]}" --resume
    jq -s . records >out
    holds 'map(.status) | sort == ["ok", "ok", "violation", "violation"]'
}

appending_spoils_nothing() {
    printf %s "$(head -n 1 "$sample")" >records
    exits 0 quick run -o records
    [ "$(jq -s length records)" = 2 ]
    [ "$(wc -l <records)" = 2 ]
    iconv -f UTF-8 -t UTF-16 "$sample" | tee records >before
    exits 2 quick run -o records
    cmp records before
}

duplicates_are_not_resumed_from() {
    exits 0 quick sweep "${plan[@]}" --repeat 2
    cat records records >twice
    mv twice records
    exits 0 quick sweep "${plan[@]}" --resume --dry-run
    has out '12 runs to do'
    has err '12 duplicate records'
}

runs_from_before_a_tunable_are_resumed_from() {
    quick sweep --lock pv-qspinlock --repeat 2 -o all
    jq -c 'del(.config.tune["kick-ahead"])' all >records
    exits 0 quick sweep --lock pv-qspinlock --tune kick-ahead=0,1 --repeat 3 -o records --resume --dry-run
    has out '4 runs to do'
}

suspended_run_is_repeated() {
    start sweep --native --vcpus 2 --duration 3s --warmup 0 --repeat 1 -o records
    wait_for vcpus_have_run
    suspend_for 0.3
    ended_with 0
    has err 'suspended, so it is repeated'
    [ "$(wc -l <records)" = 1 ]
    lacks records suspended
}

# Of the first six runs, tas's agree. Those of ticket and mcs lie too far apart for any real run to mend.
settling=(--lock "tas,ticket,mcs" --vcpus 1 -o records --resume)
scatter() {
    quick sweep "${settling[@]}" >/dev/null 2>&1
    jq -sc 'group_by(.config.lock)[] | to_entries[] | .key as $run | .value
        | .result.ops_per_s = if .config.lock == "tas" then 1000 + $run else pow(10; 3 * $run - 2) end' records >scattered
    mv scattered records
}

settle_goes_on_with_the_scattered_alone() {
    scatter
    exits 0 quick sweep "${settling[@]}" --settle 90 --format json
    lacks err 'did not settle'
    holds 'all(.ops_per_s_high - .ops_per_s_low <= 0.9 * .ops_per_s)'
    holds 'map({(.lock): .runs}) | add | .tas == 6 and .ticket > 12 and .mcs > 12'
    jq -s '[.[18:30][].config.lock]' records >out
    holds '[range(0; 12; 2) as $at | .[$at:$at + 2] | sort] | all(. == ["mcs", "ticket"])'
    cp records before
    exits 0 quick sweep "${settling[@]}" --settle 90
    cmp records before
}

budget_ends_it_and_resume_goes_on() {
    scatter
    exits 0 quick sweep "${settling[@]}" --settle 1 --budget 0
    has err '2 combinations did not settle to 1% within --budget 0'
    grep -E '^  ticket: .* wide after 6 runs' err
    grep -E '^  mcs: .* wide after 6 runs' err
    lacks err '  tas'
    exits 0 quick sweep "${settling[@]}" --settle 0.5 --budget 1s --format json
    has err 'did not settle'
    holds 'map({(.lock): .runs}) | add | .tas == 6 and .ticket > 6 and (.ticket - .mcs | fabs) <= 1'
    exits 0 quick sweep "${settling[@]}" --settle 5 --budget 2m --dry-run
    has out 'within 5% or 2m'
}

settle_needs_an_interval_and_leaves_what_failed() {
    exits 1 quick sweep --lock broken,tas --vcpus 4 --hold 100us --think 0 --duration 100ms --repeat 1 --settle 99 -o records
    jq -s . records >out
    holds 'group_by(.config.lock) | map(length) | .[0] < 6 and .[1] >= 6'
}

each_run_gets_its_own_trace() {
    exits 0 quick sweep --lock tas,ticket --repeat 2 --trace t.json
    [ "$(echo t-*)" = 't-1-1.json t-1-2.json t-2-1.json t-2-2.json' ]
}

terminal_gets_a_bar_and_no_color_is_honoured() {
    command="$SPINVISOR sweep --native --duration 1ms --warmup 0 --repeat 2"
    TERM=xterm NO_COLOR='' script -qec "$command" out >/dev/null
    has out '] 1 of 2 runs'
    has out $'\033[1m'
    TERM=xterm NO_COLOR=1 script -qec "$command" out >/dev/null
    lacks out $'\033[1m'
}

runs_that_a_limit_prevents_are_repeated() {
    wide=(--lock tas --vcpus "1,100" --repeat 3)
    exits 0 quick sweep "${wide[@]}" -o old
    (
        ulimit -n 100
        exits 1 quick sweep "${wide[@]}" -o new
    )
    has err 'a limit kept 3 runs from starting'
    grep '3 run(s) that could not start: .*ulimit -n' out
    spinvisor compare old new >out || true
    lacks out BROKE
    grep '3 runs in NEW could not start: .*ulimit -n' out
    exits 0 quick sweep "${wide[@]}" -o new --resume --format json
    holds 'length == 2 and all(.runs == 3 and .failed == 0)'
}

resumed_sweep_overwrites_no_trace() {
    quick sweep --lock tas --repeat 2 --trace t.json -o records
    sha256sum t-*.json >sums
    quick sweep --lock ticket,tas --repeat 2 --trace t.json -o records --resume
    sha256sum -c sums
    [ "$(grep -l -- '--lock ticket' t-*.json | wc -l)" = 2 ]
    quick sweep --lock mcs --repeat 1 --trace t.json -o records
    sha256sum -c sums
}

study_whose_runs_cannot_start_fails() {
    ulimit -n 40
    exits 1 spinvisor reproduce lwp --native --duration 10ms --repeat 1
}

check runs_every_combination_in_interleaved_rounds
check order_follows_the_seed
check dry_run_shows_the_plan_and_runs_nothing
check resumes_after INT 1
check resumes_after KILL 137
check resumes_after_a_torn_line
check resumes_after_a_full_disk
check failed_run_is_recorded_and_the_sweep_goes_on
check appending_spoils_nothing
check duplicates_are_not_resumed_from
check runs_from_before_a_tunable_are_resumed_from
check suspended_run_is_repeated
check settle_goes_on_with_the_scattered_alone
check budget_ends_it_and_resume_goes_on
check settle_needs_an_interval_and_leaves_what_failed
check each_run_gets_its_own_trace
check terminal_gets_a_bar_and_no_color_is_honoured
check runs_that_a_limit_prevents_are_repeated
check resumed_sweep_overwrites_no_trace
check study_whose_runs_cannot_start_fails
finish
