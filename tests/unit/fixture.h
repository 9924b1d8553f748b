/* Running sessions from tests, on each ring and wake path and natively. */
#pragma once

#include "guest/program.h"
#include "harness/records/record.h"
#include "tests/unit/suites.h"

enum venue { RING0_KVM, RING3_KVM, RING0_VMM, RING3_VMM, NATIVE, VENUES };

/* The first so many venues have the kvm wake path, and a VM. */
enum { KVM_VENUES = RING0_VMM, GUEST_VENUES = NATIVE };

/* In a looped test, Check's index _i goes through the venues for each row of a table. */
#define VENUE ((enum venue)(_i % VENUES))
#define ROW (_i / VENUES)

/* The same, for a test that needs the kvm wake path. */
#define KVM_VENUE ((enum venue)(_i % KVM_VENUES))
#define KVM_ROW (_i / KVM_VENUES)

#define SETTINGS(...) ((struct settings){.text = {__VA_ARGS__}})

extern struct host host;

/* A test case whose tests find `host` ready. */
TCase *add_host_case(Suite *suite, const char *name);

bool has_kvm_wake(enum venue venue);

/* NULL if the host has the venue. ENTER skips the test if not. */
const char *venue_lacks(enum venue venue);
#define ENTER(venue) SKIP_UNLESS(!venue_lacks(venue), venue_lacks(venue))

/* A window of 10 ms on up to 2 pCPUs with no warm-up, and as much grace as it takes to finish. */
struct plan plan_for(enum venue venue, struct settings settings);

extern const struct program planted_relay, planted_early_kick, planted_sleep, planted_comparison,
    planted_lost_shadow, pause_for_a_while;
extern const int planted_comparison_line;

/* A program, on this many vCPUs. */
struct plan exercise_for(enum venue venue, const struct program *program, const char *vcpus,
                         uint64_t rounds);

struct session *run_plan(const struct plan *plan);

/* Also checks the status. */
json_t *record_of(const struct plan *plan, const char *status);

int pcpu_count(void);

/* These fail the test unless the record has a number there, so a misspelt path cannot pass. */
int64_t count_at(const json_t *record, const char *path);
int64_t vcpu_count_at(const json_t *record, size_t vcpu, const char *path);
