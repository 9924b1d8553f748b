#!/bin/busybox sh
# shellcheck shell=sh
# Inside the emulator: turns each fault on, and prints the checks that were ok without it and now fail.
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
    [ -f "stock-$2" ] || verdicts 0 "$2" >"stock-$2"
    verdicts "$@" | sed -n 's/^not //p' | grep -Fx -f "stock-$2" |
        sed 's/^[^:]*: //; s/.* \(excludes and makes progress\).*/LOCK \1/' | awk '!seen[$0]++'
}

others=$(spinvisor smoke --list | awk 'NR > 1 && $1 != "lock" && !seen[$1]++ { printf "%s%s", comma, $1; comma = "," }')
for fault; do
    number=${fault%%:*} name=${fault##*:} kind=${fault#*:}
    catchers "$number" "${kind%:*}" >caught
    [ -s caught ] || catchers "$number" "$others" >caught
    printf '%s\t%s\n' "$name" "$(paste -s -d ';' caught | sed 's/;/; /g')"
done
