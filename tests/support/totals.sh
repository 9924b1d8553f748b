# shellcheck shell=bash
# Runs test programs and adds up their totals. Each prints "skipped: TEST: reason" for a skip, and ends
# with "N passed, N failed, N skipped".

MOST_SKIPS=20 MOST_SECONDS=1800
log=$(mktemp)
trap 'kill $(jobs -p) 2>/dev/null; rm -f "$log" "$log".*' EXIT
passed=0 failed=0 skips=() latest_skips=()

# suite NAME COMMAND...
suite() {
    skips+=("${latest_skips[@]}")
    latest_skips=()
    suite_again "$@"
}

# The same, for a command that runs just what the last one skipped. If it cannot start, those skips stand.
suite_again() {
    local began=$SECONDS status
    echo "== $1"
    timeout -k 15 $MOST_SECONDS "${@:2}" >"$log" 2>&1 </dev/null
    status=$?
    [ $status -ne 124 ] || echo "FAILED: this suite was stopped after $MOST_SECONDS s" >>"$log"
    sed -E -e '/^skipped: /d' -e "s/^([0-9]+ passed, .*)/this suite had \1, in $((SECONDS - began)) s/" "$log"
    [ $status -ne 77 ] || [ ${#latest_skips[@]} -eq 0 ] || return 0
    add_totals $status
}

# add_totals STATUS: of the program that wrote $log.
add_totals() {
    local totals
    read -r -a totals < <(grep -E '^[0-9]+ passed, ' "$log" | tail -n 1)
    mapfile -t latest_skips < <(grep '^skipped: ' "$log")
    passed=$((passed + ${totals[0]:-0}))
    failed=$((failed + ${totals[2]:-1}))
    if [ "$1" -ne 0 ] && [ "${totals[2]:-1}" -eq 0 ]; then
        failed=$((failed + 1))
    fi
}

with_totals_of_its_own() {
    local log=$log.each passed=0 failed=0 skips=() latest_skips=()
    "$1"
    finish_totals
}

# beside FUNCTION: runs its suites in the background, at a low priority, until join_beside.
beside() {
    with_totals_of_its_own "$1" >"$log.beside" &
    beside_pid=$!
    renice -n 10 -p $beside_pid >/dev/null
}

join_beside() {
    local status=0
    wait "$beside_pid" || status=$?
    mv "$log.beside" "$log"
    sed -E -e '/^skipped: /d' -e '/^[0-9]+ passed, /d' "$log"
    skips+=("${latest_skips[@]}")
    add_totals $status
}

# If $TEST_SKIPS names a file of reasons, a skip for any other reason is a failure, and so are too many.
finish_totals() {
    local skip skipped=0
    for skip in "${skips[@]}" "${latest_skips[@]}"; do
        if [ -z "${TEST_SKIPS-}" ] || { [ $skipped -lt $MOST_SKIPS ] && grep -qFf "$TEST_SKIPS" <<<"$skip"; }; then
            echo "$skip"
            skipped=$((skipped + 1))
        else
            echo "FAILED, as this is not among the $MOST_SKIPS skips that $TEST_SKIPS allows: $skip"
            failed=$((failed + 1))
        fi
    done
    echo "$passed passed, $failed failed, $skipped skipped"
    [ "$failed" -eq 0 ]
}
