#!/usr/bin/env bash
# The shape of the source, and the test runner's own rule on skips.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# From the bottom up. A folder includes only itself and earlier lines, which leaves no room for a cycle.
layers='hypercalls
guest vmm
harness/base
harness/emulate
harness/host
harness/config
harness/session
harness/stalls
harness/records
harness/measure
harness/report
harness/sweep
harness/reproduce harness/smoke
harness/torture
harness/cli
harness/model'

# wrong_includes TREE
wrong_includes() {
    (cd "$1" && grep -r '^#include "' guest harness hypercalls vmm) | layers=$layers awk -F '[:"]' '
        function folder(path,    part) {
            split(path, part, "/")
            return part[1] == "harness" ? "harness/" part[2] : part[1]
        }
        BEGIN {
            for (level = split(ENVIRON["layers"], lines, "\n"); level; level--)
                for (i = split(lines[level], names, " "); i; i--)
                    level_of[names[i]] = level
        }
        { from = folder($1); to = folder($3) }
        from != to && !(level_of[to] && level_of[to] < level_of[from]) { print $1 " includes " $3 }'
}

includes_point_down() {
    wrong_includes "$root" >out
    cat out
    [ ! -s out ]
}

# is_caught FILE HEADER
is_caught() {
    cp -r "$root"/{guest,harness,hypercalls,vmm} .
    echo "#include \"$2\"" >>"$1"
    [ "$(wrong_includes .)" = "$1 includes $2" ]
}

each_file_says_its_job() {
    find "$root"/{guest,harness,hypercalls,tests,vmm} -name '*.[ch]' -exec awk 'FNR == 1 && !/^\/\*/ { print FILENAME }' {} + >out
    cat out
    [ ! -s out ]
}

# totals_with COUNT REASON: of a suite that skips so many tests.
totals_with() {
    for _ in $(seq "$1"); do echo "skipped: test: $2"; done >lines
    echo "1 passed, 0 failed, $1 skipped" >>lines
    TEST_SKIPS=$root/tests/allowed-skips bash -c '. "$0"; suite name cat lines; finish_totals' "$root/tests/support/totals.sh"
}

# totals_beside COMMAND: of one suite in the foreground, and this in the background.
totals_beside() {
    echo '1 passed, 0 failed, 0 skipped' >good
    printf 'skipped: test: why\n2 passed, 3 failed, 1 skipped\n' >bad
    TEST_SKIPS='' bash -c '. "$0"; other() { '"$1"'; }; beside other; suite name cat good; join_beside; finish_totals' \
        "$root/tests/support/totals.sh"
}

background_suites_count_too() {
    exits 0 totals_beside 'suite name cat good'
    has out '2 passed, 0 failed, 0 skipped'
    exits 1 totals_beside 'suite name cat bad; suite name cat good'
    has out '4 passed, 3 failed, 1 skipped'
    exits 1 totals_beside 'suite name cat good; exit 0'
}

skips_must_be_listed_and_few() {
    exits 0 totals_with 20 'it needs two CPUs'
    exits 1 totals_with 21 'it needs two CPUs'
    exits 1 totals_with 1 'this host has no kvm wake path'
    has out '1 passed, 1 failed, 0 skipped'
}

check includes_point_down
check is_caught harness/host/host.c harness/session/session.h
check is_caught harness/smoke/suite.c harness/reproduce/study.h
check is_caught harness/model/events.c tests/support/suite.h
check is_caught vmm/vm.c guest/job.h
check each_file_says_its_job
check skips_must_be_listed_and_few
check background_suites_count_too
finish
