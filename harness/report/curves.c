/* Keeps the points that plots need from a single run. */
#include "harness/report/curves.h"

#include "harness/base/memory.h"

enum { MAX_RATES = 500 };

static int falling(const void *one, const void *other)
{
    return ORDER(*(const float *)other, *(const float *)one);
}

void curves_keep_shares(struct group *group, const json_t *record)
{
    const json_t *vcpus = json_at(record, "vcpus");
    double mean = number_at(record, "result.ops") / (double)json_array_size(vcpus);

    group->share_count = mean > 0 ? json_array_size(vcpus) : 0;
    group->shares = allocate(group->share_count, sizeof *group->shares);
    for (size_t i = 0; i < group->share_count; i++)
        group->shares[i] =
            (float)fmin(fmax(0, number_at(json_array_get(vcpus, i), "ops") / mean), MAX_VCPUS);
    sort(group->shares, group->share_count, sizeof *group->shares, falling);
}

static double series_sum(const json_t *record, const char *counter, size_t first, size_t end)
{
    double sum = 0;
    size_t index;
    json_t *vcpu;

    json_array_foreach (json_at(record, "series.vcpus"), index, vcpu) {
        const json_t *counts = json_at(vcpu, counter);

        for (size_t interval = first; interval < end; interval++)
            sum +=
                json_is_array(counts) ? json_number_value(json_array_get(counts, interval)) : NAN;
    }
    return sum;
}

/* Neighbouring intervals are joined if there are more than a plot can show. */
void curves_keep_rates(struct group *group, const json_t *record)
{
    const json_t *ends = json_at(record, "series.seconds");
    size_t step = 1 + json_array_size(ends) / MAX_RATES;
    double begin = 0;

    for (size_t first = 0; first < json_array_size(ends); first += step) {
        size_t end = earlier(first + step, json_array_size(ends));
        double seconds = json_number_value(json_array_get(ends, end - 1));

        *APPEND(group->rates, group->rate_count) = (struct interval_rates){
            (float)seconds, (float)(series_sum(record, "ops", first, end) / (seconds - begin)),
            (float)(series_sum(record, "exits.total", first, end) / (seconds - begin))};
        begin = seconds;
    }
}
