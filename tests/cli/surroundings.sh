#!/usr/bin/env bash
# The machine around the program changes no result, and is never taken for the kernel.
# shellcheck disable=SC2016 # the stand-ins have variables too
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# Sets $unshare to a command that gives its own command a private view of the mounts.
need_mounts() {
    unshare=(unshare -m)
    [ "$(id -u)" -eq 0 ] || unshare+=(-r)
    "${unshare[@]}" mount -t tmpfs tmpfs "$PWD" || skip "this user cannot have a mount namespace"
}

# with_mounts SCRIPT ARGUMENT...: spinvisor, after the script's mounts.
with_mounts() {
    timeout -k 5 120 "${unshare[@]}" bash -ec "$1"'; exec "$@"' bash "$SPINVISOR" "${@:2}"
}

first_cpu() {
    taskset -pc $$ | sed 's/.*: //; s/[-,].*//'
}

hide_emulators='for file in $(type -ap qemu-system-x86_64 qemu-kvm bochs) /usr/libexec/qemu-kvm; do
    [ ! -x "$file" ] || mount --bind /dev/null "$file"; done'

# closed_streams_spoil_no_file REDIRECTIONS
closed_streams_spoil_no_file() {
    eval "quick sweep --repeat 2 -o records $1"
    [ "$(jq -c .schema records | xargs)" = '1 1' ]
    [ "$(wc -l <records)" = 2 ]
}

# All at once, since each boot takes seconds.
emulator_works_however_it_is_started() {
    need_cached_kernel
    need_mounts
    with_mounts 'mount -t tmpfs -o noexec tmpfs tmp; umask 777; trap "" CHLD; exec <&- >&- 2>&-
        export PATH=/nonexistent LC_ALL=tr_TR.UTF-8 POSIXLY_CORRECT=1 CDPATH=/ IFS=a XZ_OPT=--bad GREP_OPTIONS=-v' \
        run --emulate --duration 20ms --warmup 0 -o records
    chmod 600 records
    mv records out
    holds '.status == "ok" and .config.wake == "kvm"'
}

# is_not_the_kernel TEXT EMULATORS_SCRIPT
is_not_the_kernel() {
    need_cached_kernel
    stand_in qemu-system-x86_64 "$2"
    SPINVISOR_EMULATOR_SECONDS=3 exits 77 spinvisor smoke --emulate --junit junit.xml
    has err "$1"
    lacks err 'did not boot'
    xmllint --xpath 'string(//error/@message)' junit.xml | grep -F "$1"
    leaves_nothing
}

killed_emulator_is_not_the_kernel() {
    need_cached_kernel
    start probe --emulate
    wait_for pgrep -P "$pid" qemu-system
    pkill "-$1" -P "$pid" qemu-system
    ended_with 77
    has err 'the emulator failed'
    leaves_nothing
}

stopped_emulator_is_not_the_kernel() {
    need_cached_kernel
    SPINVISOR_EMULATOR_SECONDS=3 start probe --emulate
    wait_for pgrep -P "$pid" qemu-system
    pkill -STOP -P "$pid" qemu-system
    ended_with 77
    has err 'a signal stopped the emulator'
    leaves_nothing
}

# The stand-in loses its CPU to a busy loop, and in the end its kernel reports a lock-up.
starved_emulator_is_not_the_kernel() {
    need_cached_kernel
    stand_in qemu-system-x86_64 'console=$(echo "$*" | sed "s/.*id=console,path=//; s/ .*//")
        spin="taskset -c '"$(first_cpu)"' sh -c"
        $spin "while :; do :; done" &
        { sleep 30; echo "Kernel panic: soft lockup" >"$console"; } &
        exec nice -n 19 $spin "while :; do :; done"'
    exits 77 spinvisor probe --emulate
    has err 'under a tenth of a CPU'
}

full_tmpdir_is_not_the_kernel() {
    need_cached_kernel
    need_mounts
    exits 77 with_mounts 'mount -t tmpfs -o size=1m tmpfs tmp' probe --emulate
    has err TMPDIR
    has err 'No space left'
    TMPDIR=$PWD/missing exits 77 spinvisor probe --emulate
    has err TMPDIR
}

missing_emulator_names_its_packages() {
    need_mounts
    exits 77 with_mounts "$hide_emulators" smoke --emulate
    has err qemu-system-x86
    exits 77 with_mounts "$hide_emulators" probe --emulate=intel
    has err bochs-term
}

red_hats_qemu_is_found() {
    need_cached_kernel
    need_mounts
    stand_in red-hat 'echo "this is $0" >&2; exit 1'
    exits 77 with_mounts "$hide_emulators; mount -t tmpfs tmpfs /usr/libexec; cp bin/red-hat /usr/libexec/qemu-kvm" probe --emulate
    has err 'this is /usr/libexec/qemu-kvm'
}

plain_bochs_gets_no_rc_and_no_sound() {
    need_cached_kernel
    stand_in bochs '[ "$1" = --help ] || echo "flags: $*$(grep sound bochsrc) end" >&2; exit 1'
    exits 77 spinvisor probe --emulate=intel
    has err 'flags: -q -f bochsrc end'
}

# early_exception VECTOR STATUS TEXT: of a kernel under Bochs.
early_exception() {
    need_cached_kernel
    stand_in bochs '[ "$1" != --help ] || exit
        echo "PANIC: early exception '"$1"' IP 10:0" >"$(sed -n "s/.*mode=term, dev=//p" bochsrc)"; exec sleep 60'
    exits "$2" spinvisor probe --emulate=intel
    has err "$3"
}

cached_bochs_comes_before_the_systems() {
    need_cached_kernel
    stand_in cached 'echo "this is the cached one" >&2; exit 1'
    install -D bin/cached spinvisor/bochs/bochs
    PATH=/usr/bin:/bin XDG_CACHE_HOME=$PWD exits 77 spinvisor probe --emulate=intel --kernel "$cached"
    has err 'this is the cached one'
}

# disturbed_run_warns TEXT COMMAND...: the command disturbs $pid.
disturbed_run_warns() {
    start run --native --lock tas --vcpus 2 --duration 1s --warmup 0 --format json
    wait_for vcpus_have_run
    "${@:2}"
    ended_with 0
    [ "$(grep -c "$1" err)" = 1 ]
    has out "$1"
    lacks out 'other work'
}

move_to_one_cpu() {
    [ "$(nproc)" -ge 2 ] || skip "it needs two CPUs"
    taskset -apc "$(first_cpu)" "$pid"
}

unusual_policy_is_named() {
    exits 0 chrt --batch 0 "$SPINVISOR" run --native --duration 10ms --warmup 0
    has err SCHED_BATCH
    exits 0 quick run
    lacks err SCHED_
    lacks err suspended
    lacks err affinity
}

# warns_once TERM REST: of a command line, on a terminal.
warns_once() {
    TERM=$1 script -qec "$SPINVISOR run --native --think 100ms --duration 1ms --warmup 0 $2" out >/dev/null
    [ "$(tail -n +2 out | grep -c 'fewer operations')" = 1 ]
    [ ! -e saved ] || has saved 'fewer operations'
}

check closed_streams_spoil_no_file '<&- >&- 2>&-'
check closed_streams_spoil_no_file '2>&-'
check closed_streams_spoil_no_file '>&-'
check emulator_works_however_it_is_started
check is_not_the_kernel 'cannot allocate memory' 'echo "qemu: cannot allocate memory" >&2; exit 1'
check is_not_the_kernel 'Segmentation fault' 'kill -SEGV $$'
check is_not_the_kernel 'never started its machine' 'exit 0'
check is_not_the_kernel 'never started its machine' 'exec sleep 60'
check killed_emulator_is_not_the_kernel KILL
check killed_emulator_is_not_the_kernel TERM
check stopped_emulator_is_not_the_kernel
[ -z "${TEST_FULL-}" ] || check starved_emulator_is_not_the_kernel
check full_tmpdir_is_not_the_kernel
check missing_emulator_names_its_packages
check red_hats_qemu_is_found
check plain_bochs_gets_no_rc_and_no_sound
check early_exception 0x00 77 "Bochs's IDIV"
check early_exception 0x0e 1 'the kernel broke: PANIC'
check cached_bochs_comes_before_the_systems
check disturbed_run_warns 'the run was suspended' suspend_for 0.3
check disturbed_run_warns 'changed their affinity' move_to_one_cpu
check unusual_policy_is_named
check warns_once xterm ''
check warns_once dumb ''
check warns_once xterm '2>&1 | cat'
check warns_once xterm '| cat >saved'
check warns_once xterm '>saved'
check warns_once xterm '--format json'
finish
