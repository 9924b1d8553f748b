#!/bin/busybox sh
# shellcheck shell=sh
# Inside the emulator: turns each fault on, and prints the checks that were ok without it and now fail.
# For the kind torture:EVENTS, it prints what torture blamed, if it blamed just those events.
# Usage: try.sh NUMBER:KIND:NAME...
/bin/busybox --install -s /bin
cd /tmp || exit 1

# verdicts FAULT KINDS: smoke's lines, without their numbers and remarks.
verdicts() {
    echo "$1" >/sys/module/kvm/parameters/fault
    spinvisor smoke --only "$2" 2>/dev/null | grep -v '# SKIP' | sed -n 's/ # TODO.*/ (TODO)/; s/ok [0-9]* - /ok /p'
}

# catchers FAULT KINDS
catchers() {
    [ -f "stock-$2" ] || verdicts 0 "$2" | sed 'p; s/$/ (TODO)/' >"stock-$2"
    verdicts "$@" | sed -n 's/^not //p' | grep -Fx -f "stock-$2" |
        sed 's/^[^:]*: //; s/.* \(excludes and makes progress\).*/LOCK \1/' | awk '!seen[$0]++'
}

# tortured FAULT EVENTS: a rare loss needs many wake-ups, and a slow host has few in a minute. So it
# gets more runs, and the table says which one caught it.
tortured() {
    echo "$1" >/sys/module/kvm/parameters/fault
    for run in 1 2 3 4 5 6; do
        began=$(date +%s) status=0
        spinvisor torture --strict --duration 60s >out 2>/dev/null || status=$?
        [ $status -eq 0 ] || break
        echo "faults: run $run of torture missed the fault $name" >&2
    done
    [ "$status" -eq 1 ] || return 0
    blamed=$(sed -n 's/^  command: .* --events \([^ ]*\) .*/\1/p' out | head -n 1)
    if [ "$blamed" = "$2" ]; then
        echo "torture --events $blamed, in $(($(date +%s) - began)) s of run $run"
    else
        echo "faults: torture blamed '$blamed', and not $2" >&2
    fi
}

# seen PATTERN: in the file out.
seen() {
    grep -q "$1" out && return
    cat out >&2
    echo "faults: with the kick ignored, '$1' is missing" >&2
    exit 1
}

# A kernel that advertises the kick and ignores it must not pass for one that lacks it.
ignored_kick_is_called_broken() {
    spinvisor run --duration 10ms >out 2>&1
    seen "warning: KVM's kick is broken on this host, and the vmm wake path ran"
    spinvisor probe >out 2>&1
    seen 'kvm_kick  *no: .*it is broken'
    spinvisor smoke --only host >out 2>&1 || echo "exit status $?" >>out
    seen '^not ok 2 - host: KVM serves HLT and KICK_CPU'
    seen '^exit status 1$'
}

others=$(spinvisor smoke --list | awk 'NR > 1 && $1 != "lock" && $1 != "findings" && !seen[$1]++ { printf "%s%s", comma, $1; comma = "," }')
for fault; do
    number=${fault%%:*} name=${fault##*:} kind=${fault#*:}
    kind=${kind%:*}
    if [ "${kind%:*}" = torture ]; then
        tortured "$number" "${kind#*:}" >caught
    else
        catchers "$number" "$kind" >caught
        [ -s caught ] || catchers "$number" "$others" >caught
    fi
    [ "$name" != kick-ignored ] || ignored_kick_is_called_broken
    printf '%s\t%s\n' "$name" "$(paste -s -d ';' caught | sed 's/;/; /g')"
done
