# shellcheck shell=bash
# Runs test programs and adds up their totals. Each prints "skipped: TEST: reason" for a skip, and ends
# with "N passed, N failed, N skipped".

MOST_SKIPS=20
log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0 failed=0 skips=() latest_skips=()

# suite NAME COMMAND...
suite() {
    skips+=("${latest_skips[@]}")
    latest_skips=()
    suite_again "$@"
}

# The same, for a command that runs just what the last one skipped. If it cannot start, those skips stand.
suite_again() {
    local began=$SECONDS status totals
    echo "== $1"
    timeout -k 15 900 "${@:2}" >"$log" 2>&1 </dev/null
    status=$?
    sed -E -e '/^skipped: /d' -e "s/^([0-9]+ passed, .*)/this suite had \1, in $((SECONDS - began)) s/" "$log"
    [ $status -ne 77 ] || [ ${#latest_skips[@]} -eq 0 ] || return 0
    read -r -a totals < <(grep -E '^[0-9]+ passed, ' "$log" | tail -n 1)
    mapfile -t latest_skips < <(grep '^skipped: ' "$log")
    passed=$((passed + ${totals[0]:-0}))
    failed=$((failed + ${totals[2]:-1}))
    if [ "$status" -ne 0 ] && [ "${totals[2]:-1}" -eq 0 ]; then
        failed=$((failed + 1))
    fi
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
