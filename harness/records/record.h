/* The result record: one JSON object for each run. docs/records.md describes every key. */
#pragma once

#include "harness/base/table.h"
#include "harness/stalls/stalls.h"

enum { RECORD_SCHEMA = 1 };

/* In the order of enum status, and null-terminated. */
extern const char *const status_names[];
enum status record_status(const json_t *record);

/* Whether a limit on the process kept the run from starting. That is no fault of a lock or of KVM.
 */
bool record_was_prevented(const json_t *record);

/* The keys that are known before the run, and null for the others. */
json_t *record_begin(const struct config *config, const struct host *host);
json_t *record_host(const struct host *host, const cpu_set_t *cpus);

void record_add_results(json_t *record, const struct session *session);
json_t *record_neighbours(const struct session *session);
json_t *record_stalls(const struct stalls *stalls);
json_t *record_boosts(const struct stalls *stalls);
void record_add_reasons(json_t *exits, const struct exit_trace *trace);
void record_add_vcpu_reasons(json_t *exits, const struct vcpu_thread *vcpu_thread);

/* Null without --interval. The check refuses a run whose series would not fit in a record. */
json_t *record_series(const struct session *session);
bool record_check_series(const struct config *config, struct error *error);

/* Whether the longest "wait", "op" or "shootdown" was longer than the part that the window saw. */
bool record_max_is_cut(const json_t *record, const char *kind);

/* Adds whatever makes the figures doubtful. */
void record_add_warnings(json_t *record, const struct session *session,
                         const struct stall_counts *stalls);

/* Fills in the settings that an earlier release did not record. */
void record_upgrade(json_t *record);

/* Over the neighbours: a field's sum, and their share of all the VMs' CPU time. NaN with none. */
double record_neighbours_sum(const json_t *record, const char *key);
double record_neighbours_cpu_share(const json_t *record);

/* "7.3.8 b230b332f5c7" for a lock from a Linux tree, and "" for ours. The caller frees it. */
char *record_source(const json_t *config, const char *key);

/* The name under FLAG_LOCK or FLAG_NEIGHBOUR, with any source in brackets. The caller frees it. */
char *record_lock_name(const json_t *config, enum flag_id id);

/* "ring 3, vmm wake, software KVM (kvm_pvm)". The caller frees it. */
char *record_platform(const json_t *record);

/*
 * Equal for records of the same host and method. They may share a table unless host.kvm_build
 * differs, which older records lack. The caller frees it.
 */
char *record_platform_key(const json_t *record);

/* The keys of "host" that can keep two records from sharing a table. NULL ends them. */
const char *record_platform_fact(size_t index);

/* Equal for records that may be compared across hosts and kernels. The caller frees it. */
char *record_method_key(const json_t *record);

/* How else two records' hosts are known to differ, or NULL. The caller frees it. */
char *record_host_changes(const json_t *old_host, const json_t *new_host);

/* Summed over the vCPUs. */
double record_steal_ns(const json_t *record);

/* A table is a few lines, and only if it is verbose, all the rest. */
void record_print(json_t *record, enum format format, bool is_verbose, FILE *out);
void record_print_brief(const json_t *record, FILE *out);

/* Each prints nothing if the record lacks that part. The series is CSV. */
void record_print_reasons(const json_t *record, FILE *out);
void record_print_boosts(const json_t *record, FILE *out);
void record_print_series(const json_t *record, FILE *out);

void record_print_prometheus(const json_t *record, FILE *out);

/* A line for the interval that has just ended, after a heading if it is the first. */
void record_print_interval(const struct session *session, FILE *out);
