#!/usr/bin/env bash
# Installing, packaging, adding a lock and running a fleet, each as the docs describe it.
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

unset MAKEFLAGS MFLAGS MAKELEVEL BUILD
tree=$scratch/tree

does_its_main_job() {
    need_emulator
    exits 0 timeout 120 "$1" run --lock pv-preemptable --ratio 4 --duration 200ms --format json --emulate
    holds '.status == "ok" and .result.ops > 0 and .config.wake == "kvm"'
}

release_archive_builds() {
    make -s -C "$root" dist BUILD="$PWD/dist"
    mkdir "$tree"
    tar -xf dist/spinvisor-*.tar.gz -C "$tree" --strip-components=1
    make -s -C "$tree" -j "$(nproc)" all static
}

version_has_the_commit_of_a_git_tree() {
    [ "$("$tree/build/spinvisor" --version)" = 'spinvisor 1.1.0' ]
    [ -x "$tree/.packaging/kernel" ]
    cp -a "$tree" copy
    cd copy
    git init -q
    git add Makefile README.md
    git -c user.name=test -c user.email=test -c commit.gpgsign=false commit -q -m test
    make -s
    version=1.1.0+g$(git rev-parse --short HEAD)
    [ "$(build/spinvisor --version)" = "spinvisor $version" ]
    echo >>README.md
    make -s
    SPINVISOR=build/spinvisor exits 0 quick run --format json
    holds ".version == \"$version-dirty\""
}

installs_and_outlives_its_source() {
    cp -a "$tree" copy
    make -s -C copy install DESTDIR="$PWD/a stage" PREFIX=/opt/x
    rm -rf copy
    prefix="$PWD/a stage/opt/x"
    does_its_main_job "$prefix/bin/spinvisor"
    exits 0 "$prefix/bin/spinvisor-model" --pcpus 8 --duration 1ms --warmup 0
    holds '.host.emulator == "model" and .result.ops > 0'
    man --warnings -l "$prefix/share/man/man1/spinvisor.1" >out 2>err
    [ ! -s err ]
    has out 'halt-poll'
    make -s -C "$tree" uninstall DESTDIR="$PWD/a stage" PREFIX=/opt/x
    [ -z "$(find "a stage" -type f)" ]
}

# completes EXPECTED WORD...
completes() {
    # shellcheck source=/dev/null
    . "$root/packaging/completion.bash"
    COMP_WORDS=("$tree/build/spinvisor" "${@:2}")
    COMP_CWORD=$(($# - 1))
    _spinvisor
    [ "${COMPREPLY[*]}" = "$1" ]
}

package_runs() {
    make -s -C "$tree" deb
    dpkg-deb -f "$tree"/build/spinvisor_*.deb Depends | grep libjansson
    dpkg-deb -x "$tree"/build/spinvisor_*.deb root
    SPINVISOR=root/usr/bin/spinvisor exits 0 quick run
    [ -f root/usr/share/man/man1/spinvisor.1.gz ]
}

static_binary_needs_no_library() {
    if readelf -d "$tree/build/spinvisor-static" | grep NEEDED; then return 1; fi
    does_its_main_job "$tree/build/spinvisor-static"
}

fleet_command_brings_records_home() {
    need_kvm
    mkdir build
    cp "$tree/build/spinvisor-static" build/
    echo : >hosts # Parallel's name for this machine, with no ssh
    example fleets.md 'The same sweep on every host' | sed 's/--repeat 6/--repeat 2 --duration 5ms --warmup 0/' >fleet.sh
    example fleets.md 'The smoke test on every host' | sed 's/static smoke/& --only boot/' >>fleet.sh
    sed -i -E "s/static (sweep|smoke)/& ${kvm[*]}/" fleet.sh
    export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
    HOME=$PWD PATH=$tree/build:$PATH exits 0 timeout 120 bash -e fleet.sh
    has out 'vs ticket'
    has out 'Result: PASS'
    has fleet.html '<svg'
}

gate_recipe_fails_only_on_a_loss() {
    sweep=$(example reports.md 'As a gate in CI' | sed '$d')' --native --duration 1ms --warmup 0 --repeat 6 --budget 0'
    gate=$(example reports.md 'As a gate in CI' | tail -n 1)
    export PATH=$tree/build:$PATH
    bash -c "${sweep/new.jsonl --calibration old.jsonl/old.jsonl}"
    bash -c "$sweep"
    jq -c '.result.ops_per_s = 1e6 + input_line_number' old.jsonl >steady
    mv steady old.jsonl
    jq -c '.result.ops_per_s = 1e6 - input_line_number' new.jsonl >steady
    cp steady new.jsonl
    exits 0 bash -c "$gate"
    jq -c 'select(.config.ratio == 1)' steady >new.jsonl
    exits 1 bash -c "$gate"
}

own_lock_is_one_file() {
    example own-lock.md 'guest/locks/' >"$tree/guest/locks/backoff.c"
    [ "$(wc -l <"$tree/guest/locks/backoff.c")" -lt 40 ]
    make -s -C "$tree" -j "$(nproc)" explore LOCK=backoff >out
    has out 'backoff passed every case'
    make -s -C "$tree"
    SPINVISOR=$tree/build/spinvisor
    exits 0 spinvisor list
    has out 'limit=8us'
    exits 0 quick run --lock backoff --tune limit=1us --format json
    holds '.status == "ok" and .result.events.retries >= 0'
    spinvisor probe >/dev/null 2>&1 && kvm=() || kvm=(--emulate)
    exits 0 spinvisor smoke "${kvm[@]}" --only 'backoff excludes and makes progress at ratio 2'
    grep -q '^ok.*backoff excludes' out
    rm "$tree/guest/locks/backoff.c"
    make -s -C "$tree"
    exits 2 quick run --lock backoff
}

demo_without_kvm_says_so() {
    need_emulator
    length='--repeat 1 --duration 5ms --warmup 0'
    SPINVISOR_KVM=/nonexistent exits 0 make -s -C "$tree" demo DEMO_LENGTH="$length" EMULATED_DEMO_LENGTH="$length"
    has err 'cannot open /nonexistent'
    has out 'native threads, no VM'
    has out 'emulated by qemu'
    grep -E 'halt exits +halts +kicks' out
    [ "$(grep -cE '^ +[124]  pv-preemptable' out)" = 6 ]
}

# Today's headers, less all that KVM's have gained since Linux 5.4 and that we use.
builds_against_old_headers() {
    mkdir -p old/linux old/asm
    later='KVM_CAP_HALT_POLL|KVM_CAP_ENFORCE_PV_FEATURE_CPUID|KVM_CAP_BINARY_STATS_FD|KVM_GET_STATS_FD|KVM_STATS_|KVM_VCPU_TSC_'
    later+='|KVM_CAP_X86_MSR_FILTER|KVM_X86_SET_MSR_FILTER|KVM_CAP_SET_GUEST_DEBUG2|KVM_GUESTDBG_BLOCKIRQ'
    sed -E -e '/^struct kvm_stats_(header|desc) /,/^};/d' -e "/^#define ($later)/d" /usr/include/linux/kvm.h >old/linux/kvm.h
    sed -E -e '/^struct kvm_msr_filter /,/^};/d' -e "/^#define +($later)/d" "/usr/include/$(gcc -print-multiarch)/asm/kvm.h" >old/asm/kvm.h
    printf '#include <linux/kvm.h>\nstruct kvm_stats_header header;\n' >new.c
    exits 1 gcc -I old -c new.c
    make -s -C "$tree" -j "$(nproc)" BUILD="$PWD/build" CPPFLAGS="-I $PWD/old" CFLAGS=-O0
    does_its_main_job build/spinvisor
    holds '.kvm_stats.exits > 0'
}

own_counters_are_one_row_each() {
    cp "$tree"/guest/{counters.h,cpu.c} .
    example maintaining.md 'row at the end of the table' >rows
    example maintaining.md "one of KVM's statistics" >>rows
    example maintaining.md 'count where it happens' >counting
    sed -i '/ROW(USERSPACE_EXITS/r rows' "$tree/guest/counters.h"
    sed -i '/^uint64_t cpu_steal_ns/ { n; r counting
        }' "$tree/guest/cpu.c"
    make -s -C "$tree" -j "$(nproc)" BUILD="$PWD/build" CFLAGS=-O0
    cp counters.h cpu.c "$tree/guest"
    SPINVISOR=build/spinvisor
    exits 0 quick run --lock elastic --think 300us --duration 100ms -o records
    has out 'steal reads'
    cp records out
    holds '.result | .steal_reads > 0 and (keys_unsorted | last == "steal_reads")'
    exits 0 spinvisor report records "$sample"
    has out 'steal reads/op'
    exits 0 spinvisor report records --format csv
    head -n 1 out | grep ',kernel_args,groups,quota,throttled_seconds,lock_source,emulated_cpu,.*,steal_reads_per_op$'
    need_kvm
    exits 0 spinvisor run "${kvm[@]}" --duration 20ms --format json
    holds '.exits.signal == .kvm_stats.signal_exits and .exits.signal >= 0'
}

own_check_is_one_file() {
    example maintaining.md 'harness/smoke/checks/' >"$tree/harness/smoke/checks/clock.c"
    make -s -C "$tree" -j "$(nproc)"
    SPINVISOR=$tree/build/spinvisor
    spinvisor probe >/dev/null 2>&1 && kvm=() || kvm=(--emulate)
    exits 0 spinvisor smoke "${kvm[@]}" --only clock
    grep -q '^ok.*ring 3, vmm wake: the TSC advances' out
    rm "$tree/harness/smoke/checks/clock.c"
    make -s -C "$tree"
}

setup_installs_only_what_is_missing() {
    mkdir bin
    printf '#!/bin/sh\necho "$*" >>%s/calls\n' "$PWD" >bin/apt-get
    printf '#!/bin/sh\nexec "$@"\n' >bin/sudo
    chmod +x bin/*
    PATH=$PWD/bin:$PATH "$root/setup/packages" coreutils no-such-package
    grep -E 'install .* no-such-package$' calls
    lacks calls coreutils
    rm calls
    PATH=$PWD/bin:$PATH "$root/setup/packages" coreutils
    [ ! -e calls ]
    exits 0 env PATH=/nonexistent /bin/sh "$root/setup/packages" nasm
    has err nasm
}

check release_archive_builds
check version_has_the_commit_of_a_git_tree
check installs_and_outlives_its_source
check completes 'report reproduce' rep
check completes '--halt-poll' run --hal
check completes 'tas,pv-ticket' sweep --lock tas,pv-t
check package_runs
check static_binary_needs_no_library
check fleet_command_brings_records_home
check gate_recipe_fails_only_on_a_loss
check own_lock_is_one_file
check own_check_is_one_file
check builds_against_old_headers
check demo_without_kvm_says_so
check own_counters_are_one_row_each
check setup_installs_only_what_is_missing
finish
