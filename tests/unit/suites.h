/* One suite for each test_*.c. */
#pragma once

#include "tests/support/suite.h"

Suite *input_suite(void);
Suite *meter_suite(void);
Suite *records_suite(void);
Suite *statistics_suite(void);
Suite *builds_suite(void);
Suite *vmm_suite(void);
Suite *runs_suite(void);
Suite *endings_suite(void);
Suite *stalls_suite(void);
Suite *hardware_suite(void);
Suite *gate_suite(void);
Suite *studies_suite(void);
Suite *sharing_suite(void);
Suite *shootdown_suite(void);
Suite *elastic_suite(void);
Suite *pager_suite(void);
