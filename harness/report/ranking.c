/* Ranks hosts by their throughput over the other hosts', in the configurations that they share. */
#include "harness/base/memory.h"
#include "harness/report/families.h"
#include "harness/report/report.h"

#include <string.h>

/* Healthy hosts of one kind differ by a few percent, and each drifts. */
#define CLEARLY_WORSE 0.9

struct standing {
    const struct platform *platform;
    size_t shared;            /* configurations */
    double log_sum, variance; /* of its ratios to the others */
    uint32_t failures;
};

/* A run that did nothing has no logarithm. */
static double rate_of(const struct group *group)
{
    return group_median(group, METRIC_OPS_PER_S) + 1;
}

static int by_rate(const void *one, const void *other)
{
    return ORDER(rate_of(*(struct group *const *)one), rate_of(*(struct group *const *)other));
}

/* Each group meets the median of the others, which is one group or the mean of two. */
static void add_family(struct standing *standings, struct family *family)
{
    size_t count = 0;

    for (size_t i = 0; i < family->count; i++)
        if (family->groups[i]->samples[METRIC_OPS_PER_S].count)
            family->groups[count++] = family->groups[i];
    sort(family->groups, count, sizeof(struct group *), by_rate);
    for (size_t i = 0; count > 1 && i < count; i++) {
        size_t below = (count - 2) / 2, above = (count - 1) / 2;
        const struct group *own = family->groups[i];
        const struct group *low = family->groups[below + (below >= i)];
        const struct group *high = family->groups[above + (above >= i)];
        struct standing *standing = &standings[own->platform];

        standing->shared++;
        standing->log_sum += log(rate_of(own) / sqrt(rate_of(low) * rate_of(high)));
        standing->variance += pow(group_gain(own, low).log_error, 2);
    }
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
    double value = exp(standing->log_sum / (double)standing->shared);
    double factor = exp(Z_95 * sqrt(standing->variance) / (double)standing->shared);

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

        table_cells(&table, standing->shared ? short_text("%zu", i + 1).text : "",
                    text_at(host, "name"), text_at(host, "kernel"), text_at(host, "kvm_build"),
                    short_text("%zu", standing->shared).text,
                    estimate_text(estimate_of(standing), "x").text,
                    short_text("%.0u", standing->failures).text, NULL);
    }
    table_drop_unmeasured(&table);
    table_print(&table, format, out);
}

static void print_verdicts(const struct standing *standings, size_t count, enum format format,
                           FILE *out)
{
    size_t notes = 0;

    for (const struct standing *standing = standings; standing < standings + count; standing++) {
        const char *name = text_at(standing->platform->host, "name");
        struct estimate estimate = estimate_of(standing);

        if (standing->failures)
            print_note(format, out, "%s had %s.", name,
                       counted(standing->failures, "failed run").text);
        if (!standing->shared)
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
