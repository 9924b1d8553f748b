/* A configuration as the flags that repeat it. */
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <inttypes.h>
#include <string.h>

struct short_text tunable_text(const struct config *config, size_t index)
{
    const struct tunable *tunable = config_tunable(config, index);
    struct spins value = config->tune[index];

    if (tunable->kind == TUNE_COUNT)
        return short_text("%" PRIu64, value.amount);
    if (tunable->kind == TUNE_SWITCH)
        return short_text(value.amount ? "on" : "off");
    return tunable->kind == TUNE_TIME ? time_text(value.amount) : spins_text(value);
}

static const void *member_of(const struct config *config, enum flag_id id)
{
    return (const uint8_t *)config + flags[id].offset;
}

bool config_has(const struct config *config, enum flag_id id)
{
    if (id == FLAG_RING || id == FLAG_WAKE || id == FLAG_PLE || id == FLAG_EXIT_REASONS)
        return !config->native;
    if (id == FLAG_HALT_POLL)
        return config->halt_poll_ns != HALT_POLL_OF_HOST;
    if (id == FLAG_STALL_THRESHOLD)
        return config->stalls;
    if (id == FLAG_INTERVAL)
        return config->interval_ns;
    if (id == FLAG_IPI)
        return config->workload->take_ipi;
    if (id == FLAG_NEIGHBOUR)
        return config->neighbours;
    if (id == FLAG_QUOTA)
        return config->quota_percent > 0;
    if (id == FLAG_EMULATE)
        return config->emulate != EMULATOR_NONE;
    if (flags[id].kind == KIND_TEXT && flags[id].offset)
        return *(const char *const *)member_of(config, id) != NULL;
    return true;
}

char *config_text(const struct config *config, enum flag_id id)
{
    const void *member = member_of(config, id);

    if (id == FLAG_LOCK)
        return copy_text(config->lock->name);
    if (id == FLAG_WORKLOAD)
        return copy_text(config->workload->name);
    if (id == FLAG_NEIGHBOUR)
        return copy_text(config->neighbour ? config->neighbour->name : "busy");
    if (id == FLAG_CPU_LIST)
        return cpus_text(&config->cpus);
    if (id == FLAG_LABEL)
        return copy_text(config->label);
    if (id == FLAG_QUOTA)
        return formatted("%.10g", config->quota_percent);
    switch (flags[id].kind) {
    case KIND_SWITCH:
        return copy_text(*(const bool *)member ? "on" : "");
    case KIND_COUNT:
        return formatted("%" PRIu64, *(const uint64_t *)member);
    case KIND_TIME:
        return copy_text(time_text(*(const uint64_t *)member).text);
    case KIND_SPINS:
        return copy_text(spins_text(*(const struct spins *)member).text);
    case KIND_CHOICE:
        return copy_text(flags[id].choices[*(const unsigned *)member]);
    default:
        return copy_text(flags[id].offset ? *(const char *const *)member : "");
    }
}

static void put_flag(FILE *out, const struct config *config, enum flag_id id)
{
    AUTO_FREE char *text = config_text(config, id);
    char *rest = text;

    if (flags[id].older_records_lack_it && (!strcmp(text, "0") || !strcmp(text, "none")))
        return; /* so that earlier releases take the command too */
    if (id == FLAG_TUNE) {
        for (size_t i = 0; i < TUNABLES; i++)
            if (config_tunable(config, i))
                fprintf(out, " --tune %s=%s", tunable_names(config, i),
                        tunable_text(config, i).text);
    } else if (flags[id].adds_words) {
        while (rest) {
            fprintf(out, " --%s ", flags[id].name);
            put_shell(out, strsep(&rest, " "));
        }
    } else if (*text && flags[id].kind == KIND_SWITCH) {
        fprintf(out, " --%s", flags[id].name);
    } else if (*text) {
        fprintf(out, " --%s%c", flags[id].name, flags[id].implied ? '=' : ' ');
        put_shell(out, text);
    }
}

char *config_command(const struct config *config)
{
    char *command;
    size_t length;
    FILE *out = or_exit(open_memstream(&command, &length));

    fputs("spinvisor run", out);
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (id != FLAG_PCPUS && id != FLAG_RATIO && config_has(config, id)) /* others imply them */
            put_flag(out, config, id);
    fclose(out);
    return command;
}
