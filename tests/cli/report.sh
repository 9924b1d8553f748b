#!/usr/bin/env bash
# report and compare.
# shellcheck disable=SC2016,SC2094 # jq has variables too, and nothing here reads what it writes
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# tests/data/schema-1.jsonl is what a release wrote. It must always open, and must never be edited.
schema_1_opens_whole() {
    exits 0 spinvisor report "$sample" --format json
    [ ! -s err ]
    holds 'length == 4 and all(.runs == 6)'
    jq -s 'def median: sort | (.[2] + .[3]) / 2;
        def rates($lock): map(select(.config.lock == $lock and .config.ratio == 2).result.ops_per_s);
        rates("pv-ticket") | {median: median, low: min, high: max}' "$sample" >expected
    jq -s '.[0][3] + .[1] + {base: .[0][2].ops_per_s}' out expected >joined
    mv joined out
    holds 'def near($a; $b): ($a / $b - 1 | fabs) < 1e-8;
        .lock == "pv-ticket" and near(.ops_per_s; .median) and near(.ops_per_s_low; .low)
        and near(.ops_per_s_high; .high) and near(.speedup; .median / .base)'
}

# Keeps as many columns of a CSV as the first release wrote.
released_columns() {
    count=$(head -n 1 "${sample%.jsonl}.csv" | tr , '\n' | wc -l) perl -MText::ParseWords -ne '
        s/(\r?\n)//; my $end = $1; print join(",", (parse_line(",", 1, $_))[0 .. $ENV{count} - 1]), $end'
}

# The reports beside it are the first release's too. Later columns come after that release's.
schema_1_reports_are_unchanged() {
    spinvisor report "$sample" | head -n 10 | cmp - "${sample%.jsonl}.txt"
    spinvisor report "$sample" --format csv | released_columns | cmp - "${sample%.jsonl}.csv"
}

# reads_the_same FILTER: a shell command that rewrites the file.
reads_the_same() {
    jq -c '.config.label = "é😀"' "$sample" >plain
    spinvisor report plain --format csv >expected
    bash -c "$1" <plain >variant
    exits 0 spinvisor report variant --format csv
    cmp out expected
    spinvisor report --format csv <variant | cmp - expected
}

several_files_pool_and_hosts_do_not() {
    jq -c '.host.name = "other"' "$sample" >other
    jq -c '.time = "later"' "$sample" | exits 0 spinvisor report "$sample" - other --format json
    holds 'map(.runs) == [12, 12, 12, 12, 6, 6, 6, 6]'
}

versions_pool() {
    jq -c '.version = "1.1.0+g1234abc"' "$sample" >newer
    exits 0 spinvisor report "$sample" newer --format json
    holds 'map(.runs) == [12, 12, 12, 12]'
    exits 0 spinvisor compare "$sample" newer --strict
}

# copies_count_once FILTER: a shell command that rewrites the copy.
copies_count_once() {
    bash -c "$1" <"$sample" >copy
    exits 0 spinvisor report "$sample" copy --format csv
    released_columns <out | cmp - "${sample%.jsonl}.csv"
    has err 'copy has 24 duplicate records'
}

doubts_are_voiced() {
    head -n 8 "$sample" | jq -c '.warnings = ["the host was noisy: by 9%"]' >records
    exits 0 spinvisor report records
    has out 'Too few repeats in 4 row(s)'
    has out 'In 8 of 8 runs: the host was noisy.'
}

baseline_can_be_chosen() {
    exits 0 spinvisor report "$sample" --baseline PV-TICKET --format json
    holds 'map(select(.lock == "pv-ticket").speedup) == [1, 1]'
    exits 2 spinvisor report "$sample" --baseline tickt
    has err "did you mean 'ticket'"
}

bad_files_are_named() {
    (head -n 2 "$sample" && echo '{"schema": 7}') >records
    exits 2 spinvisor report records
    has err 'records:3: schema 7 is newer'
    exits 2 spinvisor report missing
    exits 2 spinvisor report .
    exits 2 spinvisor report /dev/null
    cp "$sample" records
    exits 2 spinvisor report records --html records
    cmp "$sample" records
}

page_has_every_plot_and_loads_nothing() {
    exits 0 spinvisor report "$sample" --html page.html --figures figures
    [ ! -s err ]
    for name in throughput frontier waits exits shares stalls worst-stall; do
        xmllint --noout "figures/$name-1.svg"
    done
    [ "$(grep -c '<svg' page.html)" = "$(find figures -name '*-by-*' -o -name '*-ratio-*' -o -name '*-of-*' | wc -l)" ]
    grep -m 1 -oE '<svg|<table' page.html | grep svg
    has page.html '<p>The host is vm. Its processor is AMD EPYC.'
    grep -m 1 '<h2>' page.html | grep Summary
    if grep -E "<script|<link|src=|href=['\"][^#]" page.html; then return 1; fi
    for name in throughput frontier waits shares; do
        has "figures/$name-1.svg" 'rgb(214,  39,  40)' # ticket's colour
    done
}

files_are_named_after_their_plots() {
    exits 0 spinvisor report "$sample" --figures figures
    cmp figures/throughput-{by-ratio,1}.svg
    cmp figures/{wait-distribution-ratio-2,waits-1}.svg
    cmp figures/{each-vcpus-share-ratio-2,shares-1}.svg
    has figures/worst-stall-of-pv-ticket.svg pv-ticket
    # Two tables of one host, and a host whose name is a path.
    jq -c '., (.config.ring = 0), (.host.name = "../../a b") | .host.kernel = "6.1"' "$sample" |
        exits 0 spinvisor report --figures more
    [ "$(cd more && LC_ALL=C && echo throughput-by-*)" = "$(echo throughput-by-ratio-on-{..-..-a-b-6.1,vm-6.1,vm-6.1_2}.svg)" ]
}

lines_differ_without_colour() {
    head -n 1 "$sample" | jq -c '.config.lock = "lock-\(range(13))"' | spinvisor report --figures figures >/dev/null
    for name in throughput frontier waits shares; do
        [ "$(grep "color='rgb" "figures/$name-1.svg" | grep -oE '#gpPt[0-9]+' | sort -u | wc -l)" = 13 ]
    done
}

frontier_keeps_the_names_of_equal_locks_apart() {
    head -n 1 "$sample" | jq -c '.config.lock = "lock-\(range(15))"' | spinvisor report --figures figures >/dev/null
    xmllint --xpath '//*[*[starts-with(normalize-space(), "lock-")] and not(*/*/*)]/@transform' figures/frontier-1.svg >places
    sed 's/.*,//; s/[.)].*//' places | sort -n | jq -s . >out
    holds 'length == 15 and ([.[:-1], .[1:]] | transpose | all(.[1] - .[0] >= 13))'
}

page_without_gnuplot_keeps_its_tables() {
    exits 0 timeout 60 env PATH=/nonexistent "$SPINVISOR" report "$sample" --html page.html
    has err 'cannot run gnuplot'
    has page.html 'cannot run gnuplot'
    has page.html '<td>pv-ticket</td>'
}

labels_stay_text() {
    jq -c --arg text "$hostile" '.config.label = $text + .config.lock | .config.lock = "\(.config.ratio)" + $text[5:]
        | .config.ratio = 2 | .config.vcpus = 4 | .host.name = $text | .command = $text | .stalls.worst.cause = $text' "$sample" >records
    exits 0 spinvisor report records --html page.html --figures figures
    [ ! -s err ]
    [ ! -e pwned ]
    lacks out $'\033'
    lacks page.html '<script'
    has figures/throughput-1.svg '&lt;script>alert(1)'
    xmllint --noout figures/*.svg
    exits 0 spinvisor report records --format markdown
    lacks out '<script'
    has out '\| \`touch'
    exits 0 spinvisor report records --format csv
    has out "\"'=1+1 <script>"
}

# scaled FACTOR: the sample from a newer kernel, with steady rates that pv-ticket has FACTOR of.
scaled() {
    jq -c --argjson factor "$1" '.host.kernel += "-\($factor)" | .config.label = "v\($factor)"
        | .result.ops_per_s = (1000 + input_line_number) * (if .config.lock == "pv-ticket" then $factor else 1 end)' "$sample"
}

gate_fails_only_on_a_clear_loss() {
    scaled 1 >old
    scaled 0.8 >new
    exits 1 spinvisor compare old new --format json
    holds 'map(.verdict) == ["same", "REGRESSION", "same", "REGRESSION"]'
    exits 0 spinvisor compare old new --threshold 25%
    exits 0 spinvisor compare new old
    has out '2 configuration(s) got faster'
    exits 0 spinvisor compare "$sample" "$sample"
}

gate_fails_on_a_run_that_broke() {
    jq -c 'if input_line_number == 1 then .status = "deadlock" else . end' "$sample" >new
    exits 1 spinvisor compare "$sample" new
    has out BROKE
}

gate_matches_each_host_with_itself() {
    for factor in 1 0.5; do
        (scaled 1 | jq -c '.host.name = "a"' && scaled $factor | jq -c '.host.name = "b"') >"fleet-$factor"
    done
    exits 1 spinvisor compare fleet-1 fleet-0.5 --format json
    holds 'length == 8 and (map(select(.verdict == "REGRESSION").platform[:2]) == ["b:", "b:"])'
}

nothing_to_compare_is_an_error() {
    jq -c '.config.wake = "other"' "$sample" >new
    exits 2 spinvisor compare "$sample" new
    has err 'nothing to compare'
    head -n 4 "$sample" >new
    exits 2 spinvisor compare "$sample" new
    exits 2 spinvisor compare /dev/null /dev/null
}

# synthetic [FILTER]: 20 configurations of 6 steady runs. The filter has $config and $run, from 0.
synthetic() {
    head -n 1 "$sample" | jq -c 'range(20) as $config | range(6) as $run | .config.hold_ns = 100 + $config
        | .result.ops_per_s = 1e6 + 4000 * $run | .result.wait_ns.p99 = 1000 + 5 * $run
        | .result.op_ns.p99 = 3000 + 9 * $run | .result.ops = 1e5 | .exits.total = 500 + $run | '"${1-.}"
}

# collapse_of RUNS STATUS VERDICT
collapse_of() {
    synthetic >old
    synthetic "if \$config == 7 and \$run < $1 then .result.ops_per_s /= 1000 else . end" >new
    exits "$2" spinvisor compare old new --format json
    holds "map(.verdict) | .[7] == \"$3\" and (del(.[7]) | all(. == \"same\"))"
    exits 1 spinvisor compare old new --strict
}

# is_unsettled FILTER TEXT: it passes but says so last, and fails when strict.
is_unsettled() {
    synthetic >old
    synthetic "$1" >new
    exits 0 spinvisor compare old new
    tail -n 1 out | grep -E "^Result: not settled.*$2"
    exits 0 spinvisor compare old new --format csv
    tail -n 1 err | grep -E "$2"
    exits 1 spinvisor compare old new --strict
    exits 0 spinvisor compare old old --strict
    tail -n 1 out | grep 'no regression in 20 configurations'
}

the_runs_it_asks_for_settle_it() {
    noisy='.result.ops_per_s *= [0.8, 1, 1.2][$run % 3]'
    synthetic "$noisy" >old
    synthetic "$noisy"' | if $config == 0 then .result.ops_per_s *= 0.8 else . end' >new
    exits 0 spinvisor compare old new --format json
    holds '.[0] | .verdict == "unclear" and .runs_needed > 12 and .runs_needed < 40'
    for seed in $(seq "$(jq '.[0].runs_needed / 6 | ceil' out)"); do
        jq -c ".config.seed = $seed" old >>more-old
        jq -c ".config.seed = $seed" new >>more-new
        cat old >>copied-old
        cat new >>copied-new
    done
    exits 1 spinvisor compare more-old more-new
    exits 0 spinvisor compare copied-old copied-new --format json
    holds '.[0] | .verdict == "unclear" and .old_runs == 6 and .new_runs == 6'
    has err 'copied-old has'
    has err 'OLD and NEW have 114 records in common'
}

# strictly SCATTER FACTOR STATUS VERDICT: with one configuration's runs so far apart, and its new ones so much faster.
strictly() {
    noisy="if \$config == 0 then .result.ops_per_s *= 1 + $1 * (\$run - 2.5) / 2.5"
    synthetic "$noisy else . end" >old
    synthetic "$noisy | .result.ops_per_s *= $2 else . end" >new
    exits "$3" spinvisor compare --strict --threshold 10 old new --format json
    holds ".[0].verdict == \"$4\""
    [ "$4" != unclear ] || holds '.[0].runs_needed > 6'
}

# metric_is_gated_on_request METRIC FIELD
metric_is_gated_on_request() {
    synthetic >old
    synthetic "if \$config == 3 then $2 *= 100 else . end" >new
    exits 0 spinvisor compare old new
    grep "^Not gated: .* clearly worse in 1 configuration, by up to 100x; see --metric $1" out
    exits 1 spinvisor compare old new --metric "ops,$1" --format json
    holds "length == 40 and map(select(.verdict != \"same\").metric) == [\"$1\"]"
    exits 0 spinvisor compare new old --metric "$1" --strict
    exits 0 spinvisor compare old new --metric "$(echo ops,wait,op,exits, | sed "s/\b$1,//; s/,\$//")"
}

drift_is_named() {
    synthetic '.control_ns = 1' >old
    synthetic '.control_ns = 1.25 | .result.ops_per_s *= 0.8' >new
    exits 1 spinvisor compare old new
    has out 'ran 20.0% slower in NEW'
    synthetic '.control_ns = 1.01 | .result.ops_per_s *= 0.8' >new
    exits 1 spinvisor compare old new
    lacks out drifted
}

metric_that_was_not_measured_is_no_pass() {
    exits 2 spinvisor compare "$sample" "$sample" --metric op
    exits 1 spinvisor compare "$sample" "$sample" --metric ops,op --strict
}

report_ends_with_the_fastest() {
    exits 0 spinvisor report "$sample"
    tail -n 1 out | grep -Fx 'ratio 2: pv-ticket is fastest: 16.1x (7.72 to 33.5) as fast as ticket.'
    has out 'ratio 1: pv-ticket is fastest, but not clearly'
    jq -c 'select(.config.lock == "ticket")' "$sample" | spinvisor report >out
    tail -n 1 out | grep -E '^ratio 1 is fastest: [0-9]+x \(.*\) as fast as ratio 2'
}

no_column_is_all_unmeasured() {
    jq -c '.exits = null' "$sample" >records
    exits 0 timeout 60 env PATH=/nonexistent "$SPINVISOR" report records --html page.html
    lacks page.html 'n/a'
    lacks out 'n/a'
    has page.html 'max wait'
}

first_releases_records_pair_with_todays() {
    jq -c '.config += {idle_ns: 0, ipi: null, neighbour: null, neighbours: 0, exit_reasons: "off"}' "$sample" >new
    exits 0 spinvisor compare "$sample" new --strict
    jq -c '.time = "later"' new | exits 0 spinvisor report "$sample" - --format json
    holds 'map(.runs) == [12, 12, 12, 12]'
}

# with_scheduler HRTICK: the sample, as today's release would write it.
with_scheduler() {
    jq -c ".config += {groups: \"none\", quota: null} | .time = \"$1\"
        | .host += {apicv: true, scheduler: {slice_ns: 3000000, hrtick: $1, autogroup: null, sched_ext: \"none\"}}" "$sample"
}

change_of_scheduler_is_noted() {
    for hrtick in false true null; do with_scheduler $hrtick >$hrtick.jsonl; done
    exits 0 spinvisor compare false.jsonl true.jsonl
    has out 'The host differs between OLD and NEW: host.scheduler.hrtick from false to true.'
    for unknown in null.jsonl "$sample"; do
        exits 0 spinvisor compare "$unknown" true.jsonl
        lacks out 'The host differs'
        lacks out missing
    done
    exits 0 spinvisor report "$sample" false.jsonl true.jsonl
    has out 'the host had changed, host.scheduler.hrtick from false to true'
    exits 0 spinvisor report "$sample" true.jsonl --format json
    holds "length == $(spinvisor report "$sample" --format json | jq length)"
}

# with_failures STATUS COUNT: in the first configuration.
with_failures() {
    synthetic "if \$config == 0 and \$run < $2 then .status = \"$1\" else . end"
}

more_failures_than_before_is_broke() {
    with_failures deadlock 1 >old
    with_failures deadlock 3 >new
    exits 1 spinvisor compare old new
    has out BROKE
    has out 'hold 100ns: a deadlock in 3 of 6 runs'
    exits 1 spinvisor compare old new --format json
    holds '.[0] | .old_failed == 1 and .new_failed == 3'
    grep '"status":"deadlock"' old | jq -c '.time = "later"' >only-failed
    exits 1 spinvisor compare old only-failed
    with_failures violation 1 >new
    exits 1 spinvisor compare old new
}

# as_many_failures_are_named STATUS STRICT_EXIT_STATUS
as_many_failures_are_named() {
    with_failures "$1" 1 >old
    exits 0 spinvisor compare old old
    has out "Failed in NEW: ticket, hold 100ns: a $1 in 1 of 6 runs"
    tail -n 1 out | grep '1 run failed in NEW'
    exits "$2" spinvisor compare old old --strict --format csv
    has err 'Failed in NEW'
}

failures_that_only_new_has_fail() {
    synthetic 'select($config > 0)' >old
    with_failures violation 6 >new
    exits 1 spinvisor compare old new
    has out 'a violation in 6 of 6 runs'
    grep '"status":"violation"' new >disjoint
    exits 1 spinvisor compare old disjoint
    has err 'a violation in 6 of 6 runs'
}

# The median of six is open once the third lowest may be longer.
median_is_marked_only_if_a_cut_can_move_it() {
    synthetic '.result.op_ns.max = 1000 * ($run + 1) | .host.emulator = null | .max_is_cut = {op: ($run == $config)}' >records
    exits 0 spinvisor report records --format json
    holds 'map(.op_max_is_cut)[:7] == [true, true, true, true, false, false, false]'
    synthetic '.result.wait_ns.max = .result.seconds * 1e9' >older
    exits 0 spinvisor report older
    has out 'at least'
}

label_reaches_the_plots_whole() {
    jq -c --arg text "$1" '.config.label = $text, .config.label = "other"' "$sample" >records
    exits 0 spinvisor report records --figures figures
    [ ! -s err ]
    xmllint --noout figures/*.svg
    for figure in figures/*.svg; do xmllint --xpath 'string(/)' "$figure"; done >texts
    has texts "$1"
}

out_of_memory_is_named() {
    head -n 1 "$sample" | jq -c '.later = [range(2000000) | {}]' >records
    exits 1 bash -c 'ulimit -v 100000; exec "$@"' - "$BUILT/spinvisor" report records
    has err 'out of memory'
}

check schema_1_opens_whole
check schema_1_reports_are_unchanged
check reads_the_same "sed 's/\$/\r\n/'"
check reads_the_same "printf '\xef\xbb\xbf'; cat"
check reads_the_same "sed 's/\$/\r/' | iconv -f UTF-8 -t UTF-16"
check reads_the_same "iconv -f UTF-8 -t UTF-16BE"
check reads_the_same "tr -d '\n'"
check reads_the_same "jq -S ."
check reads_the_same "jq -s ."
check reads_the_same "jq -c '.later = {a: [1]} | .config.later = 2'"
check versions_pool
check several_files_pool_and_hosts_do_not
check copies_count_once cat
check copies_count_once 'jq -S .'
check copies_count_once "sed 's/\"ratio\":2,/\"ratio\":2.0,/' | iconv -f UTF-8 -t UTF-16"
check doubts_are_voiced
check baseline_can_be_chosen
check bad_files_are_named
check page_has_every_plot_and_loads_nothing
check files_are_named_after_their_plots
check lines_differ_without_colour
check frontier_keeps_the_names_of_equal_locks_apart
check page_without_gnuplot_keeps_its_tables
check labels_stay_text
check gate_fails_only_on_a_clear_loss
check gate_fails_on_a_run_that_broke
check gate_matches_each_host_with_itself
check nothing_to_compare_is_an_error
check collapse_of 5 1 REGRESSION
check collapse_of 4 1 REGRESSION
check collapse_of 1 0 unclear
check is_unsettled 'select($config == 0)' '19 missing from NEW'
check is_unsettled 'select($run < 2)' '20 with too few runs to tell; about 6 runs'
check is_unsettled 'select($config > 0 or $run < 1)' '1 with too few runs'
check is_unsettled 'if $config == 0 and $run < 3 then .result.ops_per_s *= 0.7 else . end' '1 unclear; about [0-9]+ runs'
check strictly 0.12 1.11 0 same
check strictly 0.3 1.01 1 unclear
check strictly 0.01 0.95 0 same
check strictly 0.01 0.85 1 REGRESSION
check the_runs_it_asks_for_settle_it
check metric_is_gated_on_request wait .result.wait_ns.p99
check metric_is_gated_on_request op .result.op_ns.p99
check metric_is_gated_on_request exits .exits.total
check drift_is_named
check change_of_scheduler_is_noted
check metric_that_was_not_measured_is_no_pass
check report_ends_with_the_fastest
check no_column_is_all_unmeasured
check first_releases_records_pair_with_todays
check more_failures_than_before_is_broke
check as_many_failures_are_named deadlock 0
check as_many_failures_are_named violation 1
check failures_that_only_new_has_fail
check median_is_marked_only_if_a_cut_can_move_it
for label in "a'''b" "a''b" "'a" 'a]]>b' '50%s' 'a\nb'; do
    check label_reaches_the_plots_whole "$label"
done
check out_of_memory_is_named
finish
