/* What VMMs and hosts do to a running VM. Each kind of event is a row of the table in events.c. */
#pragma once

#include "harness/torture/actions.h"

enum pausing { PAUSES_NOBODY, PAUSES_TARGET, PAUSES_ALL };

struct event {
    const char *name;
    const char *summary;
    const char *where; /* in KVM, to look when it loses a wake-up */

    /* Those that `pauses` names are paused while it acts. */
    event_action *act;
    enum pausing pauses;

    /* Optional. A wake-up may be sent between this and `act`. */
    void (*begin)(struct scene *scene);

    bool reads_page;      /* which the target can do only in its gap */
    bool needs_two_pcpus; /* these three say what it is skipped without */
    uint32_t capability;
    uint32_t pv_features;
    enum bug loses_kicks; /* the known bug, if this event alone loses a kick */
};

enum { MOST_EVENTS = 63 };

/* A set of events has a bit for each index. */
extern const struct event events[];
extern const size_t event_count;

static inline uint64_t event_bit(size_t index)
{
    return UINT64_C(1) << index;
}

/* Those of the set that need a pager. */
uint64_t events_that_read(uint64_t set);

/* NULL if this host can have the event, or else the reason. */
const char *event_obstacle(const struct event *event, const struct host *host);

/* As --events has them: a comma list, or "none". The caller frees the text. */
bool events_parse(const char *list, uint64_t *set, struct error *error);
char *events_text(uint64_t set);
