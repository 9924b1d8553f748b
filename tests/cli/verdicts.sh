#!/usr/bin/env bash
# Builds and boots, --baseline with a setting, --limit, the ranking of hosts, and compare --junit.
# shellcheck disable=SC2016 # jq has variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# records FILTER: six steady runs of each record that the filter makes. It has $run, from 0.
records() {
    head -n 1 "$sample" | jq -c 'range(6) as $run | .config.seed = $run | .host.emulator = null
        | .result += {ops_per_s: (1e6 + 1000 * $run), ops: 1e6, seconds: 1, cpu_seconds: (1 + $run / 1000)}
        | .result.op_ns = {p99: (1000 + $run), max: (5000 + $run)} | '"$1"
}

record_names_its_boot_and_build() {
    exits 0 quick run --format json
    holds ".host.boot_id == \"$(cat /proc/sys/kernel/random/boot_id)\""
    grep -qa GNU /sys/kernel/notes || skip "this kernel shows no build id"
    holds '.host.kvm_build | test("^[0-9a-f]{12}$")'
}

builds_never_pool() {
    records '.host.kvm_build = ("aaa", "bbb")' >both
    exits 0 spinvisor report both --format json
    holds 'map([.kvm_build, .runs]) == [["aaa", 6], ["bbb", 6]]'
    exits 0 spinvisor report both
    has out '; kvm_build aaa'
    has out '; kvm_build bbb'
    grep aaa both >old
    grep bbb both >new
    exits 0 spinvisor compare old new --strict
    has out 'host.kvm_build from aaa to bbb'
    exits 0 spinvisor compare both both --format json
    holds 'length == 2'
    records '.host.kvm_build = "ccc"' >third
    exits 2 spinvisor compare both third
    has err 'several builds of KVM'
    exits 2 spinvisor compare old both
}

# headings_differ FILTER
headings_differ() {
    records "., ($1)" >both
    exits 0 spinvisor report both
    [ "$(grep '^vm: ' out | sort -u | wc -l)" = 2 ]
}

older_records_still_pool() {
    records . >older
    records '.host += {kvm_build: "aaa", boot_id: "\($run)"}' >newer
    for files in 'older newer' 'newer older'; do
        # shellcheck disable=SC2086 # two files
        exits 0 spinvisor report $files
        grep -E '^ticket +12 ' out
        has out '6 run(s) do not name their build of KVM, and are taken to be of aaa'
    done
    exits 0 spinvisor compare older newer --strict --format json
    holds '.[0] | .unit == "run" and .old_boots == null and .new_boots == 6'
}

resume_counts_only_this_build() {
    quick sweep --repeat 1 -o own
    jq -e .host.kvm_build own || skip "this kernel shows no build id"
    jq -c '.host.kvm_build = "other"' own >records
    exits 0 quick sweep --repeat 1 -o records --resume
    has err '1 record of another build'
    [ "$(wc -l <records)" = 2 ]
    jq -c 'del(.host.kvm_build)' own >records
    exits 0 quick sweep --repeat 1 -o records --resume
    [ "$(wc -l <records)" = 1 ]
}

# boots SIDE FACTOR...: a boot of six runs for each factor.
boots() {
    records "[$(IFS=, && echo "${*:2}")] as \$factors | range($# - 1) as \$boot
        | .host.boot_id = \"$1\(\$boot)\" | .result.ops_per_s *= \$factors[\$boot]" >"$1"
}

luck_of_a_boot_is_no_regression() {
    boots old 1 1.3 0.8
    boots new 0.8 0.7 1.1
    exits 0 spinvisor compare old new --format json
    holds '.[0] | .verdict == "unclear" and .unit == "boot" and .old_boots == 3 and .old_runs == 18'
    has err 'boots on each side would settle it'
    for side in old new; do jq -c '.host.boot_id = "only"' $side >$side-once; done
    exits 1 spinvisor compare old-once new-once
    has out 'a reboot alone can move the figures'
}

boots_show_a_loss_and_rule_one_out() {
    boots old 1 1.01 0.99 1.005
    boots new 0.7 0.71 0.69 0.705
    exits 1 spinvisor compare old new
    grep -E ' 24, 24 +4, 4 .* REGRESSION' out
    lacks out 'a reboot alone'
    boots new 1.002 1.01 0.99 1
    exits 0 spinvisor compare old new --strict
    boots new 1 1.01
    exits 1 spinvisor compare old new --strict
    has out 'too few boots'
}

collapses_within_boots_are_not_passed() {
    boots old 1 1.01 0.99 1.005
    jq -c 'if .config.seed < 2 then .result.ops_per_s /= 1000 else .time = "later" end' old >new
    exits 1 spinvisor compare old new
}

table_says_what_same_means() {
    records . >old
    records '.result.ops_per_s *= [1.05, 1.34, 2][$run % 3]' >new
    exits 0 spinvisor compare old new --threshold 40
    grep -E '\+34\.[0-9]% .* no loss over 40%' out
    exits 0 spinvisor compare old new --threshold 40 --format json
    holds '.[0].verdict == "same"'
}

# cases_are RESULT...: the child of each test case, in order.
cases_are() {
    xmllint --noout cases.xml
    [ "$(sed -n 's/^<testcase[^>]*><\([a-z-]*\).*/\1/p' cases.xml | sed s/system-out/pass/ | xargs)" = "$*" ]
    has cases.xml "tests=\"$#\" failures=\"$(printf '%s\n' "$@" | grep -c failure)\""
}

junit_has_a_case_for_each_configuration() {
    records '.config.hold_ns = (1, 2, 3, 4) | .host.name = env.hostile' >old
    records '.config.hold_ns = (1, 2, 3, 5) | select(.config.hold_ns != 3 or $run < 2) | .host.name = env.hostile
        | if .config.hold_ns == 2 then .result.ops_per_s /= 2 else . end' >new
    exits 1 spinvisor compare old new --junit cases.xml
    cases_are pass failure skipped skipped skipped
    has cases.xml 'ops/s -50.0%: REGRESSION'
    exits 1 spinvisor compare old new --junit cases.xml --strict
    cases_are pass failure failure failure skipped
    exits 0 spinvisor compare old old --junit cases.xml
    cases_are pass pass pass pass
    exits 2 spinvisor compare old missing --junit cases.xml
    cases_are error
    cp old before
    exits 2 spinvisor compare old new --junit old
    cmp old before
}

# Polling for 50 us is the best at ratio 1, for twice the CPU time. At ratio 2 none is the best.
polls() {
    records '.config.halt_poll_ns = (0, 5e4, 2e5) | .config.ratio = (1, 2) | .config.vcpus = 2 * .config.ratio
        | if .config.ratio == 2 then .result.ops_per_s /= 1 + .config.halt_poll_ns / 5e4
        elif .config.halt_poll_ns == 5e4 then .result.ops_per_s *= 1.5 | .result.cpu_seconds *= 2 else . end | '"${1-.}"
}

one_lock_gets_a_verdict_for_each_ratio() {
    polls >runs
    exits 0 spinvisor report runs
    has out 'vs halt-poll 0'
    grep -E '^ticket, ratio 1: halt-poll 50us is fastest: 1.50x \(.*\) as fast as halt-poll 0, for 2.00x \(.*\) its CPU/op' out
    grep -E '^ticket, ratio 2: halt-poll 0 is fastest: 2.00x \(.*\) as fast as halt-poll 50us' out
    exits 0 spinvisor report runs --format json
    holds 'all(.speedup == 1)'
}

baseline_can_be_a_setting() {
    polls '.config.lock = ("tas", "mcs")' >runs
    exits 0 spinvisor report runs --baseline halt-poll=0.2ms
    [ "$(grep -cE '^(tas|mcs), ratio [12]: halt-poll .* as fast as halt-poll 200us' out)" = 4 ]
    exits 0 spinvisor report runs --baseline halt-poll=0.2ms --format json
    holds 'map(select(.ratio == 2 and .lock == "tas").speedup * 10 | round) == [50, 25, 10]'
    exits 0 spinvisor report runs --baseline ratio=2:1
    has out 'vs ratio 2'
    exits 2 spinvisor report runs --baseline halt-poll=7us
    has err "no record has a setting 'halt-poll' that is '7us'"
}

baseline_can_be_a_tunable() {
    records '.config.lock = "pv-qspinlock" | .config.tune.stealing = ("on", "off")
        | if .config.tune.stealing == "off" then .result.ops_per_s *= 3 else . end' >runs
    exits 0 spinvisor report runs --baseline stealing=on
    grep '^pv-qspinlock: stealing=off is fastest: 3.00x .* as fast as the default' out
    exits 0 spinvisor report runs
    grep '^pv-qspinlock: stealing=off is fastest: 3.00x .* its CPU/op' out
}

baseline_keeps_the_vcpus_that_were_given() {
    records '.config.vcpus = (2, 4) | .config.vms = (1, 2) | .config.ratio = .config.vcpus * .config.vms / 2
        | .result.ops_per_s *= .config.vcpus / .config.vms' >runs
    exits 0 spinvisor report runs --baseline vms=1
    [ "$(grep -c '^ticket, vcpus [24]: vms 1 is fastest: 2.00x' out)" = 2 ]
}

best_value_comes_with_its_failures() {
    polls 'if .config.halt_poll_ns == 5e4 and $run < 3 then .status = "deadlock"
        elif .config.halt_poll_ns == 2e5 then .result.ops_per_s = 0 else . end' >runs
    exits 0 spinvisor report runs
    has out 'ratio 1: with halt-poll 50us, 3 runs failed'
    has out 'ratio 2: with halt-poll 200us, most runs finished no operation'
}

sweep_checks_its_baseline_first() {
    exits 2 quick sweep --hold 1us,2us --baseline hold=3us -o records
    has err '3us is not in --hold'
    exits 2 quick sweep --hold 1us,2us --baseline hld=1us -o records
    exits 2 quick sweep --ratio 1,2 --baseline ratio=3 -o records
    exits 2 quick sweep --baseline ple=auto -o records
    [ ! -e records ]
    exits 0 quick sweep --lock tas,ticket --hold 1us,2us --repeat 2 --baseline hold=2000ns --limit max-op=1s
    has out 'vs hold 2us'
    has out 'no answer'
}

# An operation's p99 is 1 us times the ratio squared. Each vCPU gets its share of the pCPUs, and no more.
ratios() {
    records '.config.ratio = (1, 2, 4) | .config.ratio as $ratio | .config.vcpus = 2 * $ratio
        | .result.op_ns[] *= $ratio * $ratio | .vcpus = [range(2 * $ratio) | {ops: 1, steal_ns: (1e9 - 1e9 / $ratio)}] | '"${1-.}"
}

# limit_gives LIMITS TEXT [FILTER]
limit_gives() {
    ratios "${3-.}" >runs
    exits 0 spinvisor report runs --limit "$1"
    has out "ticket: $2"
    has out 'holds for the workload that was run'
}

limits_are_for_each_lock_and_host() {
    ratios '.host.name = ("a", "b") | .config.lock = ("tas", "mcs")
        | if [.host.name, .config.lock] == ["b", "tas"] then .result.op_ns[] *= 2 else . end' >runs
    exits 0 spinvisor report runs --limit p99-op=5us --format json
    holds 'map(select(.ratio == 1) | [.host, .lock, .highest_ratio, .next_ratio_is_beyond])
        == [["a", "mcs", 2, true], ["a", "tas", 2, true], ["b", "mcs", 2, true], ["b", "tas", 1, true]]'
}

# bad_limit_is_named LIMITS TEXT
bad_limit_is_named() {
    exits 2 spinvisor report "$sample" --limit "$1"
    has err "$2"
}

# fleet FILTER: hosts a to d, with two locks.
fleet() {
    records '.host.name = ("a", "b", "c", "d") | .config.lock = ("tas", "mcs")
        | .result.ops_per_s *= {a: 1, b: 1.04, c: 0.97, d: 1.01}[.host.name] | '"$1" >runs
    exits 0 spinvisor report runs
}

hosts_are_ranked() {
    fleet .
    [ "$(awk '/^ +[1-4]  [a-d] / { print $2 }' out | xargs)" = 'b d a c' ]
    has out 'No host is clearly worse'
    fleet 'if .host.name == "d" then .result.ops_per_s /= 2 | .config.ple = "other" else . end'
    [ "$(grep 'clearly worse' out | cut -c 1-44)" = 'd is clearly worse than the rest: 0.505x (0.' ]
    fleet 'if .host.name == "d" then .result.ops_per_s *= [0.3, 0.7, 1.2][$run % 3] else . end'
    has out 'No host is clearly worse'
    fleet 'if .host.name == "a" then .config.hold_ns = 1 elif .host.name == "b" then .status = "deadlock" else . end'
    has out 'a is not ranked'
    has out 'b had 12 failed runs'
    lacks out 'No host'
    fleet 'select(.config.lock == "tas" or $run == 0) | if .host.name == "d" then .result.ops_per_s = 0 else . end'
    has out 'd is clearly worse'
    fleet 'if .host.name == "a" then .host.kvm_build = ("1", "2", "3", "4") | .result.ops_per_s /= 2 else . end'
    [ "$(grep -c '^a: .*kvm_build [1-4] is clearly worse than the rest: 0.495x' out)" = 4 ]
}

check record_names_its_boot_and_build
check builds_never_pool
check headings_differ '.config.modules = "elsewhere"'
check headings_differ '.host.halt_poll_ns = 7'
check older_records_still_pool
check resume_counts_only_this_build
check luck_of_a_boot_is_no_regression
check boots_show_a_loss_and_rule_one_out
check collapses_within_boots_are_not_passed
check table_says_what_same_means
check junit_has_a_case_for_each_configuration
check one_lock_gets_a_verdict_for_each_ratio
check baseline_can_be_a_setting
check baseline_can_be_a_tunable
check baseline_keeps_the_vcpus_that_were_given
check best_value_comes_with_its_failures
check sweep_checks_its_baseline_first
check limit_gives p99-op=5us 'ratio 2. Ratio 4 is beyond: p99-op is 16.0 us'
check limit_gives p99-op=1ms,steal=40% 'ratio 1. Ratio 2 is beyond: steal is 50.0%'
check limit_gives slowdown=3x 'ratio 2. Ratio 4 is beyond: slowdown is 4.00x'
check limit_gives slowdown=50% 'ratio 1. Ratio 2 is beyond'
check limit_gives max-op=1ms 'at least ratio 4, the highest that was run'
check limit_gives max-op=1us 'none that was run'
check limit_gives p99-op=4010ns 'at least ratio 1. Ratio 2 is unclear: p99-op is 4.01 us'
check limit_gives max-op=1ms 'at least ratio 2. Ratio 4 is unclear: max-op is at least' '.max_is_cut.op = ($ratio == 4)'
check limit_gives max-op=1ms 'ratio 1. Ratio 2 is beyond: 1 run failed' 'if $ratio == 2 and $run == 0 then .status = "deadlock" else . end'
check limit_gives max-op=1ms 'no answer. Ratio 1 is unclear: max-op has no interval' 'select($run < 5)'
check limit_gives steal=1% 'no answer. Ratio 1 is unclear: steal was not measured' '.vcpus[].steal_ns = null'
check limit_gives slowdown=9 'no answer. Ratio 2 is unclear: slowdown needs runs at a ratio of 1' 'select($ratio > 1)'
check limit_gives p99-op=5us 'ratio 2. Ratio 4 is beyond' '.config += {vcpus: 2, vms: $ratio}'
check limit_gives p99-op=1ms 'at least ratio 2. Ratio 4 is unclear: p99-op is at least' \
    '.max_is_cut.op = true | .result.ops = 500'
check limits_are_for_each_lock_and_host
check bad_limit_is_named p99=5ms "unknown metric 'p99'"
check bad_limit_is_named steal 'steal needs a value'
check bad_limit_is_named slowdown=0.5 'is not a slowdown'
check bad_limit_is_named max-op=5 'max-op'
check hosts_are_ranked
finish
