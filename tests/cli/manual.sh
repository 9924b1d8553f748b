#!/usr/bin/env bash
# Runs the commands that the README and the manual show. install.sh and linux.sh have those that edit or need Parallel.
# shellcheck disable=SC2016 # the sample pages have variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# commands_of PAGE: what follows a prompt, and the lines of a plain block that call our programs or make.
commands_of() {
    sed -e :a -e '/\\$/ { N; s/\\\n//; ba }' "$1" | awk '
        /^```/ { block = block ? "" : $0; next }
        block == "```console" && sub(/^\$ /, "")
        block == "```sh" && /^(make|spinvisor|build\/spinvisor) /' | sed 's,build/spinvisor,spinvisor,g'
}

# Each command runs as it is written, but with a short window. What this host lacks, an emulator or threads make up for.
spinvisor() {
    local more=() status=0
    case $1 in
    run | sweep) more=(--duration 2ms --warmup 0) ;;&
    reproduce) more=(--duration 2ms --repeat 1) ;;&
    run | sweep | reproduce) [[ ${#kvm[@]} -eq 0 || $* == *--emulate* || $* =~ shootdown|--halt-poll ]] || more+=(--native) ;;&
    run | sweep) [[ $* != *--halt-poll* || $* == *--emulate* ]] || more+=("${kvm[@]}") ;;&
    sweep) [[ $* != *--settle* ]] || more+=(--budget 0 --repeat 6) ;;&
    sweep) [[ $* != *--against* ]] || more+=(--emulate --dry-run) ;;&
    sweep) [[ $* != *shootdown* ]] || more+=(--emulate --repeat 2) ;;
    smoke) [[ ${#kvm[@]} -eq 0 || $* == *--list* ]] || more=(--emulate --only boot) ;;
    torture) [[ $* == *--list* ]] || more=("${kvm[@]}" --duration 200ms --events pause) ;;
    probe) more=("${kvm[@]}") ;;
    esac
    timeout -k 5 120 "$BUILT/spinvisor" "$@" "${more[@]}" 2>complaints || status=$?
    cat complaints >&2
    # Such short runs are noisy, so either verdict will do.
    [[ $1 == compare && $status -eq 1 ]] && grep -qE 'regression in|not settled' complaints && return
    # Other suites keep this host busy.
    [[ $* == smoke*--strict* && $status -eq 77 ]] && grep -q 'could not be judged' complaints && return
    return $status
}

spinvisor-model() {
    timeout 120 "$BUILT/spinvisor-model" "$@" --duration 2ms --warmup 0
}

# The other suites run the goals. Here it is enough that they exist.
make() {
    env -u MAKEFLAGS -u MAKELEVEL make -n -C "$root" "$@" >/dev/null
}

commands_work() {
    need_cached_kernel
    need_kvm
    commands_of "$1" >commands
    [ -s commands ]
    ln -s "$cached" linux
    ln -s "$cached" linux-before
    export XDG_CACHE_HOME=${cached%/spinvisor/default} HOME=$PWD
    set -o pipefail
    # shellcheck source=/dev/null
    . ./commands
}

# rot_is_caught COMMAND
rot_is_caught() {
    printf '```console\n$ spinvisor list\n$ %s\n$ spinvisor list\n```\n' "$1" >page.md
    set +e
    (set -e && commands_work page.md) >log 2>&1
    status=$?
    set -e
    [ $status -ne 77 ] || exit 77
    [ $status -ne 0 ]
    has log "$2"
}

# broken_links FOLDER: links to a file or a heading that is not there.
broken_links() {
    local page link file
    for page in "$1"/README.md "$1"/docs/*.md; do
        grep -oP '\]\(\K(?!https?:)[^)]+' "$page" | while read -r link; do
            file=${page%/*}/${link%%#*}
            [[ $link != '#'* ]] || file=$page
            [ -f "$file" ] && { [[ $link != *'#'* ]] ||
                sed -nE 's/^#+ //p' "$file" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_\n-' | grep -qx -- "${link#*#}"; } ||
                echo "${page##*/}: $link"
        done
    done
}

links_lead_somewhere() {
    broken_links "$root" >out
    cat out
    [ ! -s out ]
    cp -r "$root"/{README.md,docs} .
    echo '[a](gone.md) [b](kvm.md#gone)' >>docs/locks.md
    [ "$(broken_links . | wc -l)" = 2 ]
}

check commands_work "$root/README.md"
for page in "$root"/docs/*.md; do
    case ${page##*/} in
    own-lock.md | fleets.md | linux-lock.md) ;;
    *) check commands_work "$page" ;;
    esac
done
check rot_is_caught 'spinvisor run --lock gone | cat' "unknown lock 'gone'"
check rot_is_caught 'make gone' 'No rule to make target'
check links_lead_somewhere
finish
