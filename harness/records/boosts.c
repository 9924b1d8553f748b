/* Whom the host ran after PLE exits and yields: in a record, and as a table. */
#include "harness/records/record.h"

/* Those after which it mattered whom the host ran. */
static double that_mattered(const struct boost_counts *counts)
{
    uint64_t sum = 0;

    for (enum boost boost = 0; boost < BOOST_NOT_NEEDED; boost++)
        sum += counts->by_outcome[boost];
    return (double)sum;
}

static json_t *trigger_json(const struct boost_counts *counts)
{
    if (!counts->is_known)
        return json_null();

    double needed = (double)counts->by_outcome[BOOST_NEEDED];
    json_t *json = json_object();
    json_t *tries = json_object();

    for (enum boost boost = 0; boost < BOOSTS; boost++)
        json_put_count(json, boost_names[boost], counts->by_outcome[boost]);
    json_put(json, "needed_share", json_measured(needed / that_mattered(counts)));
    json_put(json, "chance_share", json_measured(counts->by_chance / that_mattered(counts)));
    json_put(tries, "mean", json_measured((double)counts->tries / (double)counts->streaks));
    json_put(tries, "max", json_count(counts->streaks ? (double)counts->most_tries : NAN));
    json_put(json, "tries", tries);
    return json;
}

json_t *record_boosts(const struct stalls *stalls)
{
    json_t *json = json_object();
    double needed = 0, mattered = 0;

    for (enum trigger trigger = 0; trigger < TRIGGERS; trigger++) {
        json_put(json, trigger_names[trigger], trigger_json(&stalls->boosts[trigger]));
        needed += (double)stalls->boosts[trigger].by_outcome[BOOST_NEEDED];
        mattered += that_mattered(&stalls->boosts[trigger]);
    }
    json_put(json, "needed_share", json_measured(needed / mattered));
    return json;
}

static double count_of(const json_t *counts)
{
    double sum = 0;

    for (enum boost boost = 0; boost < BOOSTS; boost++)
        sum += number_at(counts, boost_names[boost]);
    return sum;
}

void record_print_boosts(const json_t *record, FILE *out)
{
    static const char *const labels[TRIGGERS] = {"a PLE exit", "a yield"};
    const json_t *boosts = json_at(record, "stalls.boosts");

    if (!(fmax(count_of(json_at(boosts, "ple")), count_of(json_at(boosts, "yield"))) > 0))
        return;

    struct table table = table_with("after|>needed|>other vCPU|>other task|>stayed|>not needed|"
                                    ">share needed|>by chance|>tries");

    for (enum trigger trigger = 0; trigger < TRIGGERS; trigger++) {
        const json_t *counts = json_at(boosts, trigger_names[trigger]);

        if (!(count_of(counts) > 0))
            continue;
        table_cell(&table, labels[trigger]);
        for (enum boost boost = 0; boost < BOOSTS; boost++)
            table_cell(&table, short_text("%.0f", number_at(counts, boost_names[boost])).text);
        table_cells(&table, rounded_share(number_at(counts, "needed_share")).text,
                    rounded_share(number_at(counts, "chance_share")).text,
                    rounded(number_at(counts, "tries.mean")).text, NULL);
    }
    fputc('\n', out);
    table_print(&table, FORMAT_TABLE, out);
}
