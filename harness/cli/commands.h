/* The commands. Each says whether all went well, and if not, the error gives the exit status. */
#pragma once

#include "harness/base/table.h"
#include "harness/config/flags.h"
#include "vmm/error.h"

struct arguments {
    struct settings settings;
    enum format format;
    char **operands;
    size_t operand_count;
};

typedef bool command_main(const struct arguments *arguments, struct error *error);

command_main run_main, sweep_main, report_main, compare_main, reproduce_main, smoke_main,
    probe_main, list_main;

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

void print_overview(FILE *out);
void print_help(const struct command *command, FILE *out);

/* On stderr, with the program's name, and harmless to a terminal. */
__attribute__((format(printf, 1, 2))) void complain(const char *format, ...);
