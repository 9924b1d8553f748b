/*
 * An event is something that a VMM or a host does to a running VM. Each kind of event is a row of
 * the table in events.c.
 */
#pragma once

#include "harness/torture/actions.h"

enum pausing { PAUSES_NOBODY, PAUSES_TARGET, PAUSES_ALL };

struct event {
    const char *name;
    const char *summary;
    const char *where; /* The KVM code to look at if the event loses a wake-up. */

    /* The vCPUs that `pauses` names are paused while `act` runs. */
    event_action *act;
    enum pausing pauses;

    /* `begin` is optional, and runs before `act`. A wake-up may be sent between the two. */
    void (*begin)(struct event_env *env);

    /* The target reads a page, which it can do only in its gap (see waits.h). */
    bool reads_page;
    bool needs_two_pcpus; /* The event is skipped on a host that lacks any of the next three. */
    uint32_t capability;
    uint32_t pv_features;
    enum bug loses_kicks; /* The known bug that matches if this event alone loses a kick. */
};

enum { MAX_EVENTS = 63 };

/* A set of events has a bit for each index. */
extern const struct event events[];
extern const size_t event_count;

static inline uint64_t event_bit(size_t index)
{
    return UINT64_C(1) << index;
}

/* Returns the events of the set that need a pager. */
uint64_t events_that_read(uint64_t set);

/* Returns why this host cannot have the event, or NULL if it can. */
const char *event_skip_reason(const struct event *event, const struct host *host);

/*
 * These convert a set from and to the syntax of --events: a comma-separated list, or "none". The
 * caller frees the text.
 */
bool events_parse(const char *list, uint64_t *set, struct error *error);
char *events_text(uint64_t set);
