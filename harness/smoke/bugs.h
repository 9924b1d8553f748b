/* Bugs that Linux has shipped, and that a check can recognise. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum bug {
    BUG_NONE,
    BUG_SAME_VCPU_BOOSTED,
    BUG_YIELD_TARGET_IGNORED,
    BUG_PREEMPTED_IN_SLEEP,
    BUG_PREEMPTED_IN_MID_INSTRUCTION,
    BUG_PREEMPTED_OUTSIDE_RUN,
    BUG_EVENTS_END_HALT,
    BUG_SECOND_NMI_LOST,
    BUG_TIMER_RESTARTED,
    BUG_EXPIRED_TIMER_RESTARTED,
    BUG_UNHALT_STILL_OFFERED,
    BUG_MOVED_LEAVES_MISSED,
    BUG_HIDDEN_MSR_REFUSED,
    BUG_POLL_LIMIT_LATE,
    BUG_RESERVED_COMMAND_BITS,
    BUG_KICK_LOST_ON_PAGE_IN,
    BUG_KICK_LOST_ON_WRITE_BACK,
    BUG_KICK_LOST_IN_NEW_VM,
    BUG_VIRTUAL_NMI_NOT_CLEARED,
    BUG_VIRTUAL_NMI_ENDS_NO_HALT,
    BUG_AVIC_BROADCAST_WAKES_NOBODY,
    BUG_ICR_DESTINATION_LOST,
    BUGS,
};

/* The processor feature without which a bug cannot occur. */
enum hardware { ANY_HARDWARE, NEEDS_VIRTUAL_NMI, NEEDS_AVIC, NEEDS_APICV };

/*
 * Returns the name of the bug at `index`, as find_name() expects. Users pass these names to
 * --allow, so none may ever change.
 */
const char *bug_names(const void *context, size_t index);

/* Returns one sentence that says what the bug does to a guest. */
const char *bug_effect(enum bug bug);

/*
 * Returns text that names the commit that fixed the bug, or says that there is none. The caller
 * frees the text.
 */
char *bug_text(enum bug bug);
bool bug_has_no_fix(enum bug bug);

enum hardware bug_needs(enum bug bug);

/*
 * Returns whether this bug's failure may become a skip on this release, as uname gives it. The
 * comment on the table in bugs.c has the rules.
 */
bool bug_is_excused(enum bug bug, const char *release);
