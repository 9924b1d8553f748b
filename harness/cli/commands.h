/* The commands. Each says whether all went well, and if not, the error gives the exit status. */
#pragma once

#include "harness/base/table.h"
#include "harness/sweep/sweep.h"

struct arguments {
    const struct command *command;
    struct settings settings;
    char words[CONFIG_FLAGS][512]; /* the values of each flag that adds words */
    enum format format;
    char **operands;
    size_t operand_count;
    bool is_side; /* one boot of a sweep with --against */
};

typedef bool command_main(const struct arguments *arguments, struct error *error);

command_main run_main, sweep_main, report_main, compare_main, reproduce_main, smoke_main,
    torture_main, probe_main, list_main;

/*
 * For run and sweep. The second is measure_prepare, with --calibration. It also catches interrupts,
 * unless `interrupt_fd` is NULL.
 */
bool check_outputs(const struct settings *settings, struct error *error);
bool prepare_host(struct host *host, const struct settings *settings,
                  const struct host_needs *needs, uint64_t calibration_ns, int *interrupt_fd,
                  struct error *error);

/* Puts one error into the file of --junit, so that an older result cannot pass for this test's. */
bool testing_claim_junit(const struct arguments *arguments, const char *why, struct error *error);

/* The exit status for this one, which differs only with --format ktap. */
int smoke_status(const struct arguments *arguments, int status);

/* For all that read records. It says nothing of 0. */
void note_duplicates(const char *file_name, size_t count);

/* What a sweep says, with --against or without. `cause` is why it stopped early, or NULL. */
void note_resumed(const struct sweep *sweep);
void print_settling(const struct sweep *sweep);
void warn_of_unsettled(const struct sweep *sweep, size_t count);
bool conclude_sweep(const struct sweep *sweep, bool has_records, const struct error *cause,
                    struct error *error);

/* Where the emulated machine finds what --resume reads. */
#define EMULATED_RESUME_PATH "/job/resume"

/* True on this side of --emulate. The command then checks its input, and calls emulate_command. */
bool needs_emulator(const struct config *config);

/* As emulator_run. */
bool emulate_command(const struct arguments *arguments, const struct config *config,
                     const struct host_needs *needs, FILE *console, struct error *error);

struct command {
    const char *name;
    enum command_bit bit;
    command_main *main;
    const char *operands;
    size_t min_operands, max_operands;
    const char *summary;
    const char *details;
    const char *examples;
};

/* Ends with a row of nulls. */
extern const struct command commands[];

bool parse_flags(const struct command *command, int argc, char **argv, struct arguments *arguments,
                 struct error *error);

void print_overview(FILE *out);
void print_help(const struct command *command, FILE *out);

/* On stderr, with the program's name, and harmless to a terminal. */
__attribute__((format(printf, 1, 2))) void complain(const char *format, ...);
