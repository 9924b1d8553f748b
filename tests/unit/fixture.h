/* Running sessions from tests, on each ring and wake path and natively. */
#pragma once

#include "harness/records/record.h"
#include "tests/unit/suites.h"

enum venue { RING0_KVM, RING3_KVM, RING0_VMM, RING3_VMM, NATIVE, VENUES };

#define SETTINGS(...) ((struct settings){.text = {__VA_ARGS__}})

extern struct host host;

/* A test case whose tests find `host` ready. */
TCase *add_host_case(Suite *suite, const char *name);

/* Notes a skip if the host lacks the venue. */
bool enter_venue(enum venue venue);

/* A window of 10 ms on up to 2 pCPUs with no warm-up, and as much grace as it takes to finish. */
struct plan plan_for(enum venue venue, struct settings settings);

/* An exercise, on this many vCPUs. */
struct plan exercise_for(enum venue venue, enum program program, const char *vcpus,
                         uint64_t rounds);

struct session *run_plan(const struct plan *plan);

/* Also checks the status. */
json_t *record_of(const struct plan *plan, const char *status);

int pcpu_count(void);

#define COUNT_AT(record, path) ((int64_t)number_at(record, path))
