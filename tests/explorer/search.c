/* Three choosers of moves: depth first, at random, and from a written schedule. */
#include "tests/explorer/search.h"

#include "tests/explorer/machine.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_STEPS = 20000, SEEN_SLOTS = 1 << 22, SEEN_PROBES = 8, RANDOM_ODDITIES = 12 };

struct step {
    struct move move;
    uint8_t index;
    uint8_t next; /* the next affordable move to try here, or 0 */
};

struct path {
    struct step steps[MAX_STEPS];
    size_t length;
    size_t replayed;                /* steps that this run takes over from the last */
    unsigned preemptions, oddities; /* still to spend */
    uint64_t random;
};

static struct path path;

/* The states that the search has been in, with what it then had left to spend. */
static struct state {
    uint64_t hash : 56;
    uint64_t preemptions : 4;
    uint64_t oddities : 4;
} * seen;

/* Where the table is crowded, a new state replaces an old one, which may then be explored again. */
static bool was_explored(void)
{
    uint64_t hash = sim_hash() >> 8;
    struct state *state = NULL;

    for (size_t probe = 0; probe < SEEN_PROBES; probe++) {
        state = &seen[(hash + probe) % SEEN_SLOTS];
        if (!state->hash || state->hash == hash)
            break;
    }
    if (state->hash == hash && state->preemptions >= path.preemptions &&
        state->oddities >= path.oddities)
        return true;
    *state = (struct state){hash, path.preemptions, path.oddities};
    return false;
}

static bool is_affordable(struct move move)
{
    return move.preempts <= path.preemptions && move.is_odd <= path.oddities;
}

static int take_step(const struct move *moves, int index)
{
    if (path.length + 1 == MAX_STEPS) {
        sim_fail("the run makes no progress");
        return -1;
    }
    path.steps[path.length].index = (uint8_t)index;
    path.steps[path.length++].move = moves[index];
    return index;
}

static int choose_depth_first(void *context, const struct move *moves, int count)
{
    struct step *step = &path.steps[path.length];
    int index = path.length < path.replayed ? step->index : 0;

    (void)context;
    if (path.length >= path.replayed && was_explored())
        return -1;
    step->next = 0;
    for (int next = count - 1; next > index; next--)
        if (is_affordable(moves[next]))
            step->next = (uint8_t)next;
    path.preemptions -= moves[index].preempts;
    path.oddities -= moves[index].is_odd;
    return take_step(moves, index);
}

static void write_schedule(struct finding *finding)
{
    FILE *out = fmemopen(finding->schedule, sizeof finding->schedule - 1, "w");

    for (size_t at = 0, repeats; at < path.length; at += repeats) {
        struct move move = path.steps[at].move;

        for (repeats = 1; at + repeats < path.length; repeats++)
            if (path.steps[at + repeats].move.kind != move.kind ||
                path.steps[at + repeats].move.cpu != move.cpu)
                break;
        fprintf(out, "%s%c%u", at ? "," : "", move.kind, move.cpu);
        if (repeats > 1)
            fprintf(out, "x%zu", repeats);
    }
    fclose(out);
}

/* Has the next run branch off at the last step with a move left to try. False if there is none. */
static bool backtrack(void)
{
    for (path.replayed = path.length; path.replayed; path.replayed--) {
        struct step *step = &path.steps[path.replayed - 1];

        if (step->next) {
            step->index = step->next;
            return true;
        }
    }
    return false;
}

struct finding search_all(const struct setup *setup, unsigned preemptions, unsigned oddities)
{
    struct finding finding = {0};

    seen = calloc(SEEN_SLOTS, sizeof *seen);
    path.replayed = 0;
    do {
        path.length = 0;
        path.preemptions = preemptions;
        path.oddities = oddities;
        finding.runs++;
        finding.failure = sim_run(setup, choose_depth_first, NULL, NULL);
    } while (!finding.failure && backtrack());
    write_schedule(&finding);
    free(seen);
    return finding;
}

/* Mostly lets a vCPU go on, since bugs need long stretches as well as switches. */
static int choose_randomly(void *context, const struct move *moves, int count)
{
    const unsigned *stretch = context;
    uint64_t bits = mix(++path.random, 0);
    bool goes_on = bits % *stretch != 0;
    int index = goes_on ? 0 : (int)((bits >> 32) % (unsigned)count);

    if (moves[index].is_odd > path.oddities)
        index = 0;
    path.oddities -= moves[index].is_odd;
    return take_step(moves, index);
}

struct finding search_randomly(const struct setup *setup, uint64_t seed, uint64_t runs)
{
    struct finding finding = {0};

    path.random = seed << 32;
    for (; finding.runs < runs && !finding.failure; finding.runs++) {
        unsigned stretch = 1U << finding.runs % 5;

        path.length = 0;
        path.oddities = RANDOM_ODDITIES;
        finding.failure = sim_run(setup, choose_randomly, &stretch, NULL);
    }
    write_schedule(&finding);
    return finding;
}

struct reading {
    const char *rest;
    char kind;
    unsigned long cpu, repeats;
};

static int choose_as_written(void *context, const struct move *moves, int count)
{
    struct reading *reading = context;
    char *end;

    if (!reading->repeats && !*reading->rest)
        return take_step(moves, 0);
    if (!reading->repeats) {
        reading->kind = *reading->rest;
        reading->cpu = strtoul(reading->rest + 1, &end, 10);
        reading->repeats = *end == 'x' ? strtoul(end + 1, &end, 10) : 1;
        reading->rest = end + (*end == ',');
    }
    reading->repeats--;
    for (int i = 0; i < count; i++)
        if ((char)moves[i].kind == reading->kind && moves[i].cpu == reading->cpu)
            return take_step(moves, i);
    sim_fail("the schedule does not fit this lock and case");
    return -1;
}

const char *replay(const struct setup *setup, const char *schedule, FILE *trace)
{
    struct reading reading = {.rest = schedule};

    path.length = 0;
    return sim_run(setup, choose_as_written, &reading, trace);
}
