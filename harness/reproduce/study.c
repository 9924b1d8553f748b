#include "harness/reproduce/study.h"

#include "harness/base/memory.h"
#include "harness/report/report.h"

#include <string.h>

static struct settings completed(const struct study *study, struct settings settings)
{
    settings.text[FLAG_WARMUP] = "50ms";
    settings.text[FLAG_DURATION] = study->duration;
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (study->given.text[id])
            settings.text[id] = study->given.text[id];
    return settings;
}

void study_add(struct study *study, struct settings settings)
{
    settings = completed(study, settings);
    study->has_failed = study->has_failed || !sweep_expand(&study->sweep, &settings, &study->error);
}

bool study_run(struct study *study)
{
    study->has_failed = study->has_failed ||
                        !sweep_bind(&study->sweep, study->host, &study->error) ||
                        !sweep_run(&study->sweep, study->host, &study->error);
    study->broken_runs += study->sweep.failures;
    return !study->has_failed;
}

void study_next_stage(struct study *study)
{
    struct sweep next = {.repeat = study->sweep.repeat, .output = study->sweep.output};

    sweep_free(&study->sweep);
    study->sweep = next;
}

static char *command_of(const struct study *study, struct settings settings)
{
    struct config config;
    struct error ignored;

    settings = completed(study, settings);
    return config_parse(&config, &settings, &ignored) && config_bind(&config, study->host, &ignored)
               ? config_command(&config)
               : formatted("%s", "");
}

size_t study_index(const struct study *study, struct settings settings)
{
    AUTO_FREE char *wanted = command_of(study, settings);
    size_t index = 0;

    for (; index < study->sweep.count; index++) {
        AUTO_FREE char *command = config_command(&study->sweep.combinations[index].config);

        if (!strcmp(command, wanted))
            break;
    }
    return index;
}

const struct group *study_group(const struct study *study, struct settings settings)
{
    size_t index = study_index(study, settings);

    return index < study->sweep.count ? study->sweep.combinations[index].group : NULL;
}

double study_rate(const struct study *study, struct settings settings)
{
    return group_median(study_group(study, settings), METRIC_OPS_PER_S);
}

uint64_t study_pcpus(const struct study *study)
{
    struct config config = {0};
    struct error ignored;

    config_parse(&config, &study->given, &ignored);
    return config.pcpus;
}

void study_print_runs(struct study *study, const char *baseline)
{
    summary_sort(&study->sweep.summary, baseline);
    report_print(&study->sweep.summary, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

static void add_claim(struct study *study, const char *claim, const char *published,
                      const char *here, const char *verdict)
{
    if (!study->claims.column_count) {
        table_column(&study->claims, "claim", false);
        table_column(&study->claims, "published", true);
        table_column(&study->claims, "here", true);
        table_column(&study->claims, "verdict", false);
    }
    table_cell(&study->claims, claim);
    table_cell(&study->claims, published);
    table_cell(&study->claims, here);
    table_cell(&study->claims, verdict);
}

void study_cannot_test(struct study *study, const char *claim, const char *published,
                       const char *why)
{
    AUTO_FREE char *verdict = formatted("cannot be tested: %s", why);

    add_claim(study, claim, published, "n/a", verdict);
}

void study_claim(struct study *study, const char *claim, const char *published, double figure,
                 const char *here, bool holds)
{
    if (study_pcpus(study) < 2)
        study_cannot_test(study, claim, published, "it needs 2 pCPUs");
    else if (isnan(figure))
        study_cannot_test(study, claim, published, "the runs gave no figure");
    else
        add_claim(study, claim, published, here, holds ? "holds" : "fails");
}

void study_claim_gain(struct study *study, const char *claim, double published, double gain)
{
    AUTO_FREE char *text = formatted("%s, at least", claim);

    study_claim(study, text, word("%gx", published).text, gain,
                word("%sx", rounded(gain).text).text, gain >= published);
}
