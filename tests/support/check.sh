# shellcheck shell=sh
# A small test runner for sh scripts, busybox's included. Source it, call check, then finish.

passed=0 failed=0 skipped=0
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# check FUNCTION [ARGUMENT...]: runs it in a fresh folder, where any failing command fails it.
check() {
    rm -rf "$scratch/work"
    mkdir "$scratch/work"
    (
        cd "$scratch/work" || exit 1
        set -ex
        "$@"
    ) >"$scratch/log" 2>&1 </dev/null
    case $? in
    0)
        passed=$((passed + 1))
        [ -z "${TEST_VERBOSE-}" ] || echo "ok: $*"
        ;;
    77)
        if [ -f "$scratch/reason" ]; then
            skipped=$((skipped + 1))
            echo "skipped: $*: $(cat "$scratch/reason")"
            rm "$scratch/reason"
        else
            failed=$((failed + 1))
            echo "FAILED: $*: exit status 77 came from a command, not from skip"
            tail -n 30 "$scratch/log" | cut -c 1-300 | sed 's/^/    /'
        fi
        ;;
    *)
        failed=$((failed + 1))
        echo "FAILED: $*"
        tail -n 30 "$scratch/log" | cut -c 1-300 | sed 's/^/    /'
        ;;
    esac
}

skip() {
    echo "$*" >"$scratch/reason"
    exit 77
}

# exits STATUS COMMAND...: leaves the command's streams in the files out and err.
exits() {
    wanted=$1 got=0
    shift
    set +x # or a function's trace would land in err
    "$@" >out 2>err || got=$?
    set -x
    [ "$got" -eq "$wanted" ] || {
        tail -n 10 out err
        return 1
    }
}

# has FILE TEXT and lacks FILE TEXT, for a fixed string.
has() {
    grep -qF -- "$2" "$1" || {
        tail -n 10 "$1"
        return 1
    }
}

lacks() {
    if grep -F -- "$2" "$1"; then return 1; fi
    [ -f "$1" ]
}

# holds FILTER: a jq condition on the JSON in the file out.
holds() {
    [ -s out ] && jq -e "$1" out >/dev/null && return
    head -c 3000 out
    return 1
}

finish() {
    echo "$passed passed, $failed failed, $skipped skipped"
    [ "$failed" -eq 0 ]
}
