/*
 * Judges each pair twice: for a shift of all its runs, and for a collapse of some. docs/reports.md
 * gives the reasons, and the rates of false alarms and of misses.
 */
#include "harness/report/compare.h"

#include "harness/base/memory.h"
#include "harness/report/statistics.h"

#define SIGNIFICANCE 0.0500001 /* 1 in 20, which Fisher's test can reach exactly */
#define COLLAPSE M_LN2         /* the narrowest rift that parts two humps */
#define TROUBLING 0.25         /* a loss through collapses that is never passed as the same */

/* With 2 runs a side, not even a collapse of both would be significant. */
enum { FEWEST_RUNS = 3, MOST_RUNS = 1000 };

const struct gate_type gate_types[GATES] = {
    {"ops", "ops/s", METRIC_OPS_PER_S, rounded_amount, 1},
    {"wait", "p99 wait", METRIC_P99, rounded_time, 1},
    {"op", "p99 op", METRIC_OP_P99, rounded_time, 1},
    {"exits", "exits/op", METRIC_EXITS_PER_OP, rounded, 1e-6},
};

/* One side's runs as scores: logarithms, since noise is proportional, and the higher the better. */
struct side {
    struct moments moments;
    double own_rift;
    struct part low; /* the runs below the rift between both sides' runs together */
};

struct evidence {
    struct side old, new;
    double rift;
    bool is_gated;
    bool median_is_worse;
    double shift_tests, collapse_tests; /* what each p-value is corrected for */
};

static struct samples add_scores(struct samples *pool, const struct group *group, enum gate gate)
{
    struct samples runs = group->samples[gate_types[gate].metric];
    struct samples scores = {pool->values + pool->count, runs.count};
    double sign = gate == GATE_OPS ? 1 : -1;

    for (size_t i = 0; i < runs.count; i++)
        scores.values[i] = sign * log(fmax(0, runs.values[i]) + gate_types[gate].least);
    pool->count += runs.count;
    return scores;
}

static struct side side_of(const struct group *group, enum gate gate, struct rift shared)
{
    AUTO_FREE double *values = allocate(group->run_count, sizeof *values);
    struct samples scores = add_scores(&(struct samples){values, 0}, group, gate);
    struct side side = {.moments = moments_of(scores), .own_rift = widest_rift(scores).width};

    side.low.all = (double)scores.count;
    for (size_t i = 0; i < scores.count; i++)
        side.low.some += scores.values[i] <= shared.foot;
    return side;
}

static struct evidence evidence_of(const struct pair *pair, enum gate gate)
{
    AUTO_FREE double *values =
        allocate(pair->old->run_count + pair->new->run_count, sizeof *values);
    struct samples pool = {values, 0};

    add_scores(&pool, pair->old, gate);
    add_scores(&pool, pair->new, gate);

    struct rift rift = widest_rift(pool);

    return (struct evidence){.old = side_of(pair->old, gate, rift),
                             .new = side_of(pair->new, gate, rift),
                             .rift = rift.width};
}

static double shift_p(const struct evidence *evidence)
{
    struct moments old = evidence->old.moments;
    struct moments new = evidence->new.moments;
    double p = evidence->median_is_worse ? welch_p(old, new) : welch_p(new, old);

    return p > 0.5 ? 1 : 2 * p;
}

static bool collapses_more(const struct evidence *evidence)
{
    struct part before = evidence->old.low;
    struct part after = evidence->new.low;

    return after.some * before.all > before.some * after.all;
}

static double collapse_p(const struct evidence *evidence)
{
    struct part old = evidence->old.low;
    struct part new = evidence->new.low;

    if (evidence->rift < COLLAPSE)
        return 1;

    double p = collapses_more(evidence) ? fisher_p(old, new) : fisher_p(new, old);

    return fmin(1, p * evidence->collapse_tests);
}

static struct side with_runs(struct side side, size_t runs)
{
    side.low = (struct part){round(side.low.some / side.low.all * (double)runs), (double)runs};
    side.moments.count = (double)runs;
    return side;
}

/* The fewest with which this change, in runs as scattered as those so far, would be significant. */
static size_t runs_to_settle(const struct evidence *evidence, double change)
{
    double shift = fabs(log1p(change)) * (evidence->median_is_worse ? -1 : 1);
    size_t runs = (size_t)fmin(evidence->old.low.all, evidence->new.low.all) + 1;

    for (; runs <= MOST_RUNS; runs += 1 + runs / 8) {
        struct evidence more = *evidence;

        more.old = with_runs(evidence->old, runs);
        more.new = with_runs(evidence->new, runs);
        more.new.moments.mean = more.old.moments.mean + shift;
        if (fmin(shift_p(&more) * more.shift_tests, collapse_p(&more)) <= SIGNIFICANCE)
            return runs;
    }
    return 0;
}

/* The judgement comes with its change, and with the corrected p-value of a shift. */
static enum verdict decide(struct judgement *judgement, const struct evidence *evidence,
                           double threshold)
{
    double kept = exp(evidence->new.moments.mean - evidence->old.moments.mean);
    bool has_humps = evidence->rift >= COLLAPSE && 1 - exp(-evidence->rift) > threshold;
    bool has_moved = fabs(judgement->change) > threshold;
    bool has_shifted = has_moved && judgement->p <= SIGNIFICANCE;
    double p = has_humps ? collapse_p(evidence) : 1;

    if (isnan(judgement->p))
        return VERDICT_TOO_FEW;
    judgement->p = fmin(judgement->p, p);
    if (p <= SIGNIFICANCE && collapses_more(evidence))
        return VERDICT_SLOWER;
    if (has_shifted)
        return evidence->median_is_worse ? VERDICT_SLOWER : VERDICT_FASTER;
    if (p <= SIGNIFICANCE && !(has_moved && evidence->median_is_worse))
        return VERDICT_FASTER;
    if (has_moved || (has_humps && 1 - kept > fmax(TROUBLING, threshold)))
        return VERDICT_UNCLEAR;
    if (fmin(evidence->old.low.all, evidence->new.low.all) < FEWEST_RUNS)
        return VERDICT_TOO_FEW;
    return VERDICT_SAME;
}

/* Chance can put a collapse only where runs are apt to have one, as the old file shows they are. */
static double count_apt_to_collapse(const struct evidence *all, size_t count, size_t index)
{
    double tests = 1;

    for (size_t i = 0; all[index].rift >= COLLAPSE && i < count; i++)
        if (i != index && all[i].is_gated == all[index].is_gated)
            tests += all[i].old.own_rift >= 0.75 * all[index].rift;
    return tests;
}

static struct judgement *judgement_at(const struct comparison *comparison, size_t index)
{
    return &comparison->pairs[index / GATES].judgements[index % GATES];
}

/* What is gated is one family of tests. What only gets a note is another. */
static void judge_family(struct comparison *comparison, struct evidence *all, bool is_gated)
{
    size_t count = comparison->count * GATES;
    AUTO_FREE double *p_values = allocate(count, sizeof *p_values);
    double tests = 0;

    for (size_t i = 0; i < count; i++) {
        p_values[i] = all[i].is_gated == is_gated ? shift_p(&all[i]) : NAN;
        tests += !isnan(p_values[i]);
    }
    holm_adjust(p_values, count);
    for (size_t i = 0; i < count; i++) {
        struct judgement *judgement = judgement_at(comparison, i);

        if (all[i].is_gated != is_gated)
            continue;
        all[i].shift_tests = tests;
        all[i].collapse_tests = count_apt_to_collapse(all, count, i);
        judgement->p = p_values[i];
        judgement->verdict = decide(judgement, &all[i], comparison->threshold);
        if (judgement->verdict == VERDICT_TOO_FEW)
            judgement->runs_needed = FEWEST_FOR_INTERVAL;
        if (judgement->verdict == VERDICT_UNCLEAR && is_gated)
            judgement->runs_needed = runs_to_settle(&all[i], judgement->change);
    }
}

static enum verdict worst_verdict(const struct comparison *comparison, struct pair *pair)
{
    bool broke = group_failures(pair->new) && !group_failures(pair->old);
    enum verdict worst = VERDICT_SAME;

    for (enum gate gate = 0; gate < GATES; gate++) {
        if (!comparison->is_gated[gate])
            continue;
        if (broke)
            pair->judgements[gate].verdict = VERDICT_BROKE;
        if (pair->judgements[gate].verdict > worst)
            worst = pair->judgements[gate].verdict;
    }
    return worst;
}

bool compare_judge(struct comparison *comparison, struct error *error)
{
    AUTO_FREE struct evidence *all = allocate(comparison->count * GATES, sizeof *all);
    bool any_test = false;

    for (size_t i = 0; i < comparison->count * GATES; i++) {
        const struct pair *pair = &comparison->pairs[i / GATES];
        enum gate gate = i % GATES;
        enum metric metric = gate_types[gate].metric;
        double change = group_median(pair->new, metric) / group_median(pair->old, metric) - 1;

        *judgement_at(comparison, i) = (struct judgement){.change = change};
        all[i] = evidence_of(pair, gate);
        all[i].is_gated = comparison->is_gated[gate];
        all[i].median_is_worse = gate == GATE_OPS ? change < 0 : change > 0;
        any_test |= all[i].is_gated && fmin(all[i].old.low.all, all[i].new.low.all) >= 2;
    }
    judge_family(comparison, all, true);
    judge_family(comparison, all, false);
    for (size_t i = 0; i < comparison->count; i++)
        comparison->verdicts[worst_verdict(comparison, &comparison->pairs[i])]++;
    if (!any_test && !comparison->verdicts[VERDICT_BROKE])
        return FAIL(error, ERROR_USAGE,
                    "nothing to compare: no configuration has 2 good runs with this metric in "
                    "both files; sweep with --repeat %d",
                    FEWEST_FOR_INTERVAL);
    return true;
}

bool compare_is_settled(const struct comparison *comparison)
{
    size_t open = comparison->verdicts[VERDICT_UNCLEAR] + comparison->verdicts[VERDICT_TOO_FEW];

    return !open && comparison->count == comparison->old->group_count;
}
