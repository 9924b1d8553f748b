/* Ranks hosts by their throughput over the other hosts', in the configurations that they share. */
#include "harness/base/memory.h"
#include "harness/report/families.h"
#include "harness/report/report.h"

#include <string.h>

/* Healthy hosts of one kind differ by a few percent, and each drifts. */
#define CLEARLY_WORSE 0.9

/* Of a host's ratios to the others. */
struct sums {
    size_t count;
    double logs, variance;
};

struct standing {
    const struct platform *platform;
    struct sums all, judged; /* the second has only the ratios that have an interval */
    uint32_t failures;
};

/* A host's throughput in one configuration. */
struct entry {
    struct standing *standing;
    const char *name;
    struct estimate rate;
};

/* One more than it is, since a run that did nothing has no logarithm. */
static struct estimate rate_of(const struct group *group)
{
    struct samples rates = group->samples[METRIC_OPS_PER_S];
    AUTO_FREE double *values = allocate(rates.count, sizeof *values);

    for (size_t i = 0; i < rates.count; i++)
        values[i] = rates.values[i] + 1;
    return estimate_median((struct samples){values, rates.count});
}

static int by_rate(const void *one, const void *other)
{
    return ORDER(((const struct entry *)one)->rate.value,
                 ((const struct entry *)other)->rate.value);
}

static void add_ratio(struct sums *sums, double ratio, double log_error)
{
    sums->count++;
    sums->logs += log(ratio);
    sums->variance += log_error * log_error;
}

/* It meets the median of the other hosts, which is one entry or the mean of two. */
static void add_entry(const struct entry *own, const struct entry *sorted, size_t count)
{
    AUTO_FREE struct estimate *others = allocate(count, sizeof *others);
    size_t found = 0;

    for (size_t i = 0; i < count; i++)
        if (strcmp(sorted[i].name, own->name) != 0)
            others[found++] = sorted[i].rate;
    if (!found)
        return;

    double ratio = own->rate.value / sqrt(others[(found - 1) / 2].value * others[found / 2].value);
    double log_error = hypot(own->rate.log_error, others[found / 2].log_error);

    add_ratio(&own->standing->all, ratio, log_error);
    if (isfinite(log_error))
        add_ratio(&own->standing->judged, ratio, log_error);
}

static void add_family(struct standing *standings, const struct family *family)
{
    AUTO_FREE struct entry *entries = allocate(family->count, sizeof *entries);
    size_t count = 0;

    for (size_t i = 0; i < family->count; i++) {
        struct standing *standing = &standings[family->groups[i]->platform];

        if (family->groups[i]->run_count)
            entries[count++] = (struct entry){standing, text_at(standing->platform->host, "name"),
                                              rate_of(family->groups[i])};
    }
    sort(entries, count, sizeof *entries, by_rate);
    for (size_t i = 0; i < count; i++)
        add_entry(&entries[i], entries, count);
}

static struct sums sums_of(const struct standing *standing)
{
    return standing->judged.count ? standing->judged : standing->all;
}

/* A host picks these for itself, so they keep no runs apart unless one host ran several values. */
static uint64_t hosts_own_settings(const struct summary *summary)
{
    uint64_t own =
        mask_of(FLAG_CPU_LIST) | mask_of(FLAG_PLE) | mask_of(FLAG_HALT_POLL) | mask_of(FLAG_LABEL);

    for (const struct platform *platform = summary->platforms;
         platform < summary->platforms + summary->platform_count; platform++)
        own &= ~platform->settings_shown;
    return own;
}

static struct estimate estimate_of(const struct standing *standing)
{
    struct sums sums = sums_of(standing);
    double value = exp(sums.logs / (double)sums.count);
    double factor = exp(Z_95 * sqrt(sums.variance) / (double)sums.count);

    return (struct estimate){value, value / factor, value * factor, NAN};
}

static int best_first(const void *first, const void *second)
{
    const struct standing *one = first, *other = second;
    int order = ORDER(fmax(0, estimate_of(other).value), fmax(0, estimate_of(one).value));

    return order ? order : ORDER(one->platform, other->platform);
}

static void print_table(const struct standing *standings, size_t count, enum format format,
                        FILE *out)
{
    struct table table = table_with(
        ">rank|host|kernel|KVM build|>configurations|>ops/s over the others'|>failed runs");

    for (size_t i = 0; i < count; i++) {
        const struct standing *standing = &standings[i];
        const json_t *host = standing->platform->host;

        table_cells(&table, sums_of(standing).count ? short_text("%zu", i + 1).text : "",
                    text_at(host, "name"), text_at(host, "kernel"), text_at(host, "kvm_build"),
                    short_text("%zu", sums_of(standing).count).text,
                    estimate_text(estimate_of(standing), "x").text,
                    short_text("%.0u", standing->failures).text, NULL);
    }
    table_drop_unmeasured(&table);
    table_print(&table, format, out);
}

/* A host that has several kernels or builds needs its whole title. */
static const char *name_of(const struct standing *own, const struct standing *standings,
                           size_t count)
{
    const char *name = text_at(own->platform->host, "name");

    for (const struct standing *other = standings; other < standings + count; other++)
        if (other != own && !strcmp(text_at(other->platform->host, "name"), name))
            return own->platform->title;
    return name;
}

static void print_verdicts(const struct standing *standings, size_t count, enum format format,
                           FILE *out)
{
    size_t notes = 0;

    for (const struct standing *standing = standings; standing < standings + count; standing++) {
        const char *name = name_of(standing, standings, count);
        struct estimate estimate = estimate_of(standing);

        if (standing->failures)
            print_note(format, out, "%s had %s.", name,
                       counted(standing->failures, "failed run").text);
        if (!sums_of(standing).count)
            print_note(format, out, "%s is not ranked: no other host has runs with its settings.",
                       name);
        else if (isnan(estimate.high))
            print_note(format, out, "%s is not judged: it has no interval.", name);
        else if (estimate.high < CLEARLY_WORSE)
            print_note(format, out, "%s is clearly worse than the rest: %s their throughput.", name,
                       estimate_text(estimate, "x").text);
        notes += standing->failures || !(estimate.high >= CLEARLY_WORSE);
    }
    if (!notes)
        print_note(format, out, "No host is clearly worse than the rest.");
}

static bool has_several_hosts(const struct summary *summary)
{
    for (size_t i = 1; i < summary->platform_count; i++)
        if (strcmp(text_at(summary->platforms[i].host, "name"),
                   text_at(summary->platforms[0].host, "name")) != 0)
            return true;
    return false;
}

void report_print_ranking(const struct summary *summary, enum format format, FILE *out)
{
    if (!has_several_hosts(summary))
        return;

    struct variation variation = {.settings = hosts_own_settings(summary), .spans_hosts = true};
    AUTO_FAMILIES struct families families = families_of(summary, variation);
    AUTO_FREE struct standing *standings = allocate(summary->platform_count, sizeof *standings);

    for (size_t i = 0; i < summary->platform_count; i++)
        standings[i].platform = &summary->platforms[i];
    for (size_t i = 0; i < summary->group_count; i++)
        standings[summary->groups[i]->platform].failures += group_failures(summary->groups[i]);
    for (size_t i = 0; i < families.count; i++)
        add_family(standings, &families.items[i]);
    sort(standings, summary->platform_count, sizeof *standings, best_first);
    print_gap(format, out);
    print_heading(format, out, "Hosts, with 95% intervals");
    print_table(standings, summary->platform_count, format, out);
    print_gap(format, out);
    print_verdicts(standings, summary->platform_count, format, out);
}
