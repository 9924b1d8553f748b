/* Runs the unit tests. $CK_RUN_SUITE and $CK_RUN_CASE choose among them. */
#include "tests/unit/suites.h"

int main(void)
{
    return run_suites((Suite *[]){input_suite(), meter_suite(), records_suite(), statistics_suite(),
                                  builds_suite(), gate_suite(), studies_suite(), vmm_suite(),
                                  runs_suite(), endings_suite(), stalls_suite(), hardware_suite(),
                                  sharing_suite(), shootdown_suite(), elastic_suite(),
                                  pager_suite(), NULL});
}
