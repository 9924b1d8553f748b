# shellcheck shell=sh
# Inside QEMU: the kick that a page-in loses. $KICK_IS is "kept" or "lost", or empty if that is not known.

# shellcheck source=tests/lab/common.sh
. /bin/common.sh
chmod 666 /dev/kvm
bug=kick-lost-on-page-in
paged='an early kick survives a page-in,an early kick survives a page-in with async PF on'
paged="$paged,an early kick survives a restore of MSR_KVM_ASYNC_PF_EN"
if [ -z "$KICK_IS" ]; then
    if lost-kick >/dev/null; then KICK_IS=kept; else KICK_IS=lost; fi
fi
if [ "$KICK_IS" = lost ]; then strict_status=1; else strict_status=0; fi

as_root() {
    sh -c "$*"
}

reproducer_shows_it() {
    exits $strict_status "$1" lost-kick
    has out 'page present: the kick ended the HLT'
}

smoke_sees_it() {
    exits $strict_status "$1" "spinvisor smoke --strict --only '$paged'"
    lacks out SKIP
    [ "$(grep -c '^not ok' out)" = $((3 * strict_status)) ]
    [ "$(tail -n 2 out | grep -c "^# known bug $bug: A vCPU")" = $strict_status ]
}

it_is_a_todo_that_allow_skips() {
    exits 0 spinvisor smoke --only "$paged" --junit junit.xml
    [ "$(grep -c '^not ok.*# TODO' out)" = 3 ]
    grep "<skipped message=\"TODO: .*known bug $bug" junit.xml
    exits 0 spinvisor smoke --only "$paged" --format ktap
    has out '# SKIP a known bug'
    exits 0 spinvisor smoke --only "boot,$paged" --strict --allow $bug
    lacks out 'not ok'
    has out "# known bug $bug (allowed)"
    exits 1 spinvisor smoke --only "boot,$paged" --strict --allow kick-lost-in-new-vm
}

kick_after_restore_cures_unless_async_pf_is_on() {
    cure='a kick after a restore replaces the lost one'
    exits 1 spinvisor smoke --only 'an early kick survives a restore in a new VM'
    has out '# known bug kick-lost-in-new-vm'
    exits 0 spinvisor smoke --only "$cure"
    exits $strict_status spinvisor smoke --only "$cure with async PF on"
}

torture_raises_no_alarm() {
    passes "$1" 'spinvisor torture --strict --duration 6s'
    grep -x 'ok [0-9]* - event: page-in' out
    grep '^# [0-9]* events, [1-9][0-9]* of them between a kick and its HLT' out
}

torture_finds_it_and_goes_on() {
    exits 0 as_user spinvisor torture --duration 4s --events page-in,migrate
    grep '^not ok.*event: page-in # TODO vCPU . lost wake-up [0-9]*: .*kick' out
    grep -x 'ok [0-9]* - event: migrate' out
    grep '^  before: .*page-in' out
    has out "# known bug $bug"
    again=$(sed -n 's/^  command: "\(.*\)"/\1/p' out)
    exits 1 as_user "$again --duration 2s"
    grep -x 'not ok [0-9]* - event: page-in' out
    exits 0 as_user "$again --duration 2s --allow $bug"
    has out "event: page-in # SKIP --allow $bug"
}

for user in as_root as_user; do
    check reproducer_shows_it $user
    check smoke_sees_it $user
done
check kick_after_restore_cures_unless_async_pf_is_on
if [ "$KICK_IS" = lost ]; then
    check it_is_a_todo_that_allow_skips
    check torture_finds_it_and_goes_on
else
    check torture_raises_no_alarm as_root
    check torture_raises_no_alarm as_user
fi
finish
