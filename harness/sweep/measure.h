/* From settings to a host that is ready, and from a configuration to its record. */
#pragma once

#include "harness/records/record.h"

/* Describes and calibrates the host, and unless the settings are --native tries its KVM. */
bool measure_prepare(struct host *host, const struct settings *settings, uint64_t calibration_ns,
                     struct error *error);

/* Adopts a record's calibration, so that later runs do the same work. */
bool measure_adopt_calibration(struct host *host, const json_t *record);

/*
 * Runs it and fills in the record from record_begin. False if the run could not be set up, which
 * leaves the record a "fault", or if the trace could not be written.
 */
bool measure(const struct config *config, const struct host *host, const char *trace_path,
             json_t *record, struct error *error);
