/* The result record: one JSON object for each run. docs/records.md describes every key. */
#pragma once

#include "harness/config/config.h"

enum { RECORD_SCHEMA = 1 };

/* In the order of enum status, and null-terminated. */
extern const char *const status_names[];

/* The keys that are known before the run, and null for the others. */
json_t *record_begin(const struct config *config, const struct host *host);

void record_add_results(json_t *record, const struct session *session);

/* Adds whatever makes the figures doubtful. It comes last, as it reads the rest. */
void record_add_warnings(json_t *record, const struct session *session);

/* "ring 3, vmm wake, software KVM (kvm_pvm)". The caller frees it. */
char *record_platform(const json_t *record);

/* Equal for records whose host, ring and wake path are the same. The caller frees it. */
char *record_platform_key(const json_t *record);

/* As tables for people, or as one row of CSV. */
void record_print_table(const json_t *record, FILE *out);
void record_print_csv(const json_t *record, FILE *out);
