/* The table of commands, and --help. The man page and the completion are made from this output. */
#include "harness/cli/commands.h"
#include "harness/config/config.h"

#include <string.h>

const struct command commands[] = {
    {"run", FOR_RUN, run_main, "", 0, 0, "Measure one configuration",
     "Times take ns, us, ms, s or m. Names ignore letter case.",
     "  spinvisor run --lock pv-preemptable --pcpus 2 --ratio 4\n"
     "  spinvisor run --lock ticket --stalls --trace ticket.json\n"
     "  spinvisor run --lock tas --native --format json -o runs.jsonl\n"
     "  spinvisor run --lock yield --neighbour busy --idle 100us\n"
     "  spinvisor run --lock pv-qspinlock --vms 2 --groups vcpu --quota 25\n"
     "  spinvisor run --workload shootdown --ipi pv --tune defer-flush=on --emulate\n"},
    {"sweep", FOR_SWEEP, sweep_main, "", 0, 0, "Measure every combination, and summarise",
     "Each setting but --cpu-list and those of --emulate takes a comma list; write \\, for\n"
     "a comma in a label. There can be up to 10000 combinations.",
     "  spinvisor sweep --lock ticket,pv-ticket,elastic --ratio 1,2,4 -o runs.jsonl\n"
     "  spinvisor sweep --lock ticket,pv-ticket,elastic --ratio 1,2,4 -o runs.jsonl --resume\n"
     "  spinvisor sweep --lock ticket,tas --ratio 1,4 --settle 10 --budget 3m\n"
     "  spinvisor sweep --lock pv-qspinlock --tune stealing=on,off --dry-run\n"
     "  spinvisor sweep --lock pv-ticket --halt-poll 0,50us,200us --ratio 1,2\n"
     "  spinvisor sweep --lock pv-qspinlock --ratio 1,2,4,8 --limit p99-op=5ms,steal=10%\n"
     "  spinvisor sweep --emulate=intel --kernel ~/linux --against '--kernel ~/linux-before'\n"},
    {"report", FOR_REPORT, report_main, " [FILE...]", 0, SIZE_MAX, "Summarise records",
     "With no FILE, or with -, it reads standard input.",
     "  spinvisor report runs.jsonl\n"
     "  spinvisor report --baseline tas --html report.html monday.jsonl tuesday.jsonl\n"},
    {"compare", FOR_COMPARE, compare_main, " OLD NEW", 2, 2, "Fail if something has regressed",
     "It exits 1 for a loss that is past the threshold and statistically clear, for runs\n"
     "that have begun to collapse, and for those that have begun to break. A file may be -.",
     "  spinvisor compare --strict --threshold 25 old.jsonl new.jsonl\n"
     "  spinvisor compare --metric ops,op old.jsonl new.jsonl\n"},
    {"reproduce", FOR_REPRODUCE, reproduce_main, " NAME", 1, 1,
     "Repeat a published experiment on this host",
     "NAME is consolidation, tau, pv-ticket, sleepy, lwp or ipi. Each chooses its own\n"
     "--duration, and runs with these flags' constants and again with its paper's. A claim\n"
     "that fails is a finding, so the exit status is still 0.",
     "  spinvisor reproduce consolidation -o consolidation.jsonl\n"},
    {"smoke", FOR_SMOKE, smoke_main, "", 0, 0,
     "Check that KVM keeps its promises to overcommitted guests",
     "It prints TAP. A missing feature is a SKIP unless it is required. A known bug with no\n"
     "fix is a TODO, and so is what the scheduler makes of a hint. A TODO fails only with\n"
     "--strict. The last lines name each known bug that this kernel has.",
     "  spinvisor smoke\n"
     "  spinvisor smoke --require ple,kvm-kick --junit smoke.xml\n"
     "  spinvisor smoke --emulate --only kick,halt\n"
     "  spinvisor smoke --strict --allow kick-lost-on-page-in --format ktap\n"},
    {"torture", FOR_TORTURE, torture_main, "", 0, 0,
     "Look for lost wake-ups while the host disturbs a VM",
     "vCPUs halt and wake each other, while the VMM pages, restores and moves them at random.\n"
     "For a lost wake-up it finds the events to blame, which takes extra time. Verdicts\n"
     "and output are as for smoke.",
     "  spinvisor torture\n"
     "  spinvisor torture --duration 10m --junit torture.xml\n"
     "  spinvisor torture --strict --allow kick-lost-on-page-in\n"
     "  spinvisor torture --emulate --kernel ~/linux --events page-in,migrate --seed 7\n"},
    {"probe", FOR_PROBE, probe_main, "", 0, 0,
     "Show what this host can do, and how to mend the rest", "It exits 77 if KVM cannot be used.",
     "  spinvisor probe\n"},
    {"list", FOR_LIST, list_main, "", 0, 0, "List the locks, their tunables and the workloads",
     "The tunables are set with --tune.", "  spinvisor list --format json\n"},
    {0},
};

void print_overview(FILE *out)
{
    fputs("Usage: spinvisor COMMAND [FLAG...]\n\n"
          "Runs spinlocks in small KVM guests, with more vCPUs than host CPUs.\n\nCommands:\n",
          out);
    for (const struct command *command = commands; command->name; command++)
        fprintf(out, "  %-10s %s\n", command->name, command->summary);
    fputs("\nExamples:\n  spinvisor run --lock pv-ticket --ratio 4\n  spinvisor sweep --help\n"
          "  spinvisor --version\n\n"
          "Exit status: 0 good; 1 a check failed or a run broke; 2 bad usage or input;\n"
          "77 this host cannot do it.\n",
          out);
}

static void print_names(FILE *out, const char *heading, name_source *source)
{
    int column = fprintf(out, "\n%s:\n ", heading) - (int)strlen(heading);

    for (size_t i = 0; source(NULL, i); i++) {
        if (column > 66)
            column = fprintf(out, "\n ");
        column += fprintf(out, " %s", source(NULL, i));
    }
    fputc('\n', out);
}

static void print_tunables(FILE *out, const char *owner, const struct tunable *tunables,
                           size_t most)
{
    if (!tunables[0].name)
        return;
    fprintf(out, "  %s:", owner);
    for (size_t i = 0; i < most && tunables[i].name; i++)
        fprintf(out, " %s", tunables[i].name);
    fputc('\n', out);
}

static struct short_text usage_of(const struct flag *flag)
{
    struct short_text letter =
        flag->letter ? short_text("-%c, ", flag->letter) : short_text("%s", "");

    if (flag->implied)
        return short_text("--%s[=%s]", flag->name, flag->value_name);
    return short_text("%s--%s %s", letter.text, flag->name,
                      flag->value_name ? flag->value_name : "");
}

void print_help(const struct command *command, FILE *out)
{
    fprintf(out, "Usage: spinvisor %s [FLAG...]%s\n\n%s.\n%s\n\nFlags:\n", command->name,
            command->operands, command->summary, command->details);
    for (enum flag_id id = 0; id < FLAG_COUNT; id++) {
        const struct flag *flag = &flags[id];

        if (!(flag->commands & command->bit))
            continue;
        fprintf(out, "  %-23s %s", usage_of(flag).text, flag->help);
        if (flag->preset && !(id == FLAG_DURATION && command->bit == FOR_REPRODUCE))
            fprintf(out, " (default: %s)", flag->preset);
        fputc('\n', out);
    }
    if (flags[FLAG_LOCK].commands & command->bit) {
        print_names(out, "Locks", lock_names);
        print_names(out, "Workloads", workload_names);
        fputs("\nTunables:\n", out);
        for (size_t i = 0; lock_at(i); i++)
            print_tunables(out, lock_at(i)->name, lock_at(i)->tunables, LOCK_TUNABLES);
        for (size_t i = 0; workload_at(i); i++)
            print_tunables(out, workload_at(i)->name, workload_at(i)->tunables, WORKLOAD_TUNABLES);
    }
    fprintf(out, "\nExamples:\n%s", command->examples);
}
