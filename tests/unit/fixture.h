/* Running sessions from tests, on each ring and wake path and natively. */
#pragma once

#include "guest/program.h"
#include "harness/records/record.h"
#include "tests/unit/suites.h"

enum mode { RING0_KVM, RING3_KVM, RING0_VMM, RING3_VMM, NATIVE, MODES };

/* The first so many modes have the kvm wake path, and a VM. */
enum { KVM_MODES = RING0_VMM, GUEST_MODES = NATIVE };

/* In a looped test, Check's index _i goes through the modes for each row of a table. */
#define MODE ((enum mode)(_i % MODES))
#define ROW (_i / MODES)

/* The same, for a test that needs the kvm wake path. */
#define KVM_MODE ((enum mode)(_i % KVM_MODES))
#define KVM_ROW (_i / KVM_MODES)

#define SETTINGS(...) ((struct settings){.text = {__VA_ARGS__}})

extern struct host host;

/* A test case whose tests find `host` ready. */
TCase *add_host_case(Suite *suite, const char *name);

bool has_kvm_wake(enum mode mode);

/* NULL if the host has the mode. ENTER skips the test if not. */
const char *mode_lacks(enum mode mode);
#define ENTER(mode) SKIP_UNLESS(!mode_lacks(mode), mode_lacks(mode))

/* A window of 10 ms on up to 2 pCPUs with no warm-up, and as much grace as it takes to finish. */
struct plan plan_for(enum mode mode, struct settings settings);

extern const struct program planted_relay, planted_early_kick, planted_sleep, planted_comparison,
    planted_lost_shadow, pause_for_a_while;
extern const int planted_comparison_line;

/* A program, on this many vCPUs. */
struct plan exercise_for(enum mode mode, const struct program *program, const char *vcpus,
                         uint64_t rounds);

struct session *run_plan(const struct plan *plan);

/* Also checks the status. */
json_t *record_of(const struct plan *plan, const char *status);

int pcpu_count(void);

/* These fail the test unless the record has a number there, so a misspelt path cannot pass. */
int64_t count_at(const json_t *record, const char *path);
int64_t vcpu_count_at(const json_t *record, size_t vcpu, const char *path);
