/*
 * Records, pooled for a report. A platform is a host together with a way of measuring, and gets one
 * table. A group is the repeats of one configuration on one platform, and gets one row.
 */
#pragma once

#include "harness/records/record.h"
#include "harness/report/estimate.h"
#include "harness/report/metrics.h"

/* A flag's value. Each is stored once, so equal values have equal addresses. */
struct value {
    double number; /* for ordering; NaN if it is only text */
    char text[];
};

/* One interval of a run, over all its vCPUs. */
struct interval_rates {
    float seconds; /* its end */
    float ops_per_s, exits_per_s;
};

/* The metrics that can be judged boot by boot. */
enum { BOOT_METRICS = 6 };

/* Of a group's runs within one boot of the host. */
struct boot {
    const struct value *id; /* "" where the records do not say */
    double sums[BOOT_METRICS];
    uint32_t counts[BOOT_METRICS];
};

struct group {
    size_t platform;
    const struct value *values[CONFIG_FLAGS]; /* of each setting, the lock and its tunables */
    const struct value *source;               /* of a lock from a Linux tree; otherwise "" */
    bool has_namesake;                        /* with another source. summary_sort sets it */
    size_t run_count;                         /* those with status ok */
    struct samples samples[METRICS];          /* of those that measured it */
    uint32_t statuses[STATUS_INTERRUPTED + 1];
    uint32_t prevented; /* see record_was_prevented; these are not among the statuses */
    uint32_t warned;
    float *shares; /* the first run's operations for each vCPU over the mean, falling */
    size_t share_count;
    struct interval_rates *rates; /* of the first run that has a series */
    size_t rate_count;
    struct boot *boots;
    size_t boot_count;
    const struct group *baseline; /* where a setting is compared: the group with its base value */
    double highest_ratio;         /* that is shown to be within the limits, or NaN */
    bool is_highest_for_sure;     /* the next is shown not to be */
};

struct platform {
    char *title;
    json_t *host;
    json_t *config;          /* of its first record */
    char *method;            /* see record_method_key */
    json_t *warnings;        /* how often each came up */
    size_t runs_of_no_build; /* whose records lack host.kvm_build */
    json_t *worst_stalls;    /* for each lock, {"ns", "command", "stall"} */
    size_t first_group;      /* summary_sort sets the rest */
    size_t group_count;
    uint64_t settings_varying; /* a mask */
    uint64_t settings_shown;   /* a mask of those that tell its rows apart */
};

enum limit { LIMIT_P99_OP, LIMIT_MAX_OP, LIMIT_STEAL, LIMIT_SLOWDOWN, LIMITS };

struct limits {
    unsigned given; /* a bit for each */
    double values[LIMITS];
};

struct summary {
    struct group **groups;
    size_t group_count;
    struct platform *platforms;
    size_t platform_count;
    enum flag_id compared; /* the locks, unless baseline_apply has chosen otherwise */
    struct short_text compared_name, compared_value; /* of that setting or tunable */
    const char *baseline;                            /* the lock */
    struct limits limits;
    char *limit;   /* what kept the first prevented run from starting, or NULL */
    json_t *index; /* from keys to all of the above */
    void **owned;
    size_t owned_count;
};

/* Gives the group that took the record. */
struct group *summary_add(struct summary *summary, json_t *record);

/* Call it once all records are in. The baseline sorts first among the locks. */
void summary_sort(struct summary *summary, const char *baseline);
void summary_free(struct summary *summary);
#define AUTO_SUMMARY __attribute__((cleanup(summary_free)))

/* Whether a line about it must say which it is. */
bool platform_needs_naming(const struct summary *summary, size_t platform);

/* All NaN for a null group. */
struct estimate group_estimate(const struct group *group, enum metric metric);
double group_median(const struct group *group, enum metric metric);
struct estimate group_gain(const struct group *group, const struct group *over);

/* Whether the median would be higher had the window cut nothing short. Only for the longest times.
 */
bool group_is_cut(const struct group *group, enum metric metric);

/* Whether calibration gave them clearly different amounts. */
bool groups_differ_in_work(const struct group *one, const struct group *other);

/* Runs that ended in a violation, deadlock or fault. */
uint32_t group_failures(const struct group *group);

/* "oticket spinning=off", with the source if the name is not enough. The caller frees it. */
char *group_series(const struct group *group);

/* A mask is a set of flags. */
static inline uint64_t mask_of(enum flag_id id)
{
    return UINT64_C(1) << id;
}

/* "ratio 2, hold 400ns", for the settings in the mask. The caller frees it. */
char *group_settings(const struct group *group, uint64_t mask);

/* A mask of the settings that differ among these groups. */
uint64_t groups_varying(struct group *const *groups, size_t count);

/* The end of the run of sorted groups that have the same settings as groups[index]. */
size_t summary_rivals_end(const struct summary *summary, size_t index);

/* The group that groups[index] is compared with, or NULL. */
const struct group *summary_baseline(const struct summary *summary, size_t index);
