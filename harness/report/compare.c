/*
 * Tests each pair for a shift of all its runs, and for a collapse of some. A pair with neither is
 * the same only once a loss past the threshold is ruled out. docs/statistics.md gives the reasons,
 * and the rates of false alarms and of misses. Where both sides have several boots, each boot's
 * mean takes the place of a run.
 */
#include "harness/report/compare.h"

#include "harness/base/memory.h"
#include "harness/report/boots.h"
#include "harness/report/statistics.h"

#define SIGNIFICANCE 0.0500001 /* 1 in 20, which Fisher's test can reach exactly */
#define COLLAPSE M_LN2         /* the narrowest gap that parts two humps */
#define Z_ONE_SIDED 1.644854   /* for 95% confidence */

/* With 2 runs a side, not even a collapse of both would be significant. */
enum { FEWEST_RUNS = 3, MOST_RUNS = 1000 };

const struct gate_type gate_types[GATES] = {
    {"ops", "ops/s", METRIC_OPS_PER_S, rounded_amount, 1, true},
    {"wait", "p99 wait", METRIC_P99, rounded_time, 1, false},
    {"op", "p99 op", METRIC_OP_P99, rounded_time, 1, false},
    {"exits", "exits/op", PER_OP(COUNTER_EXITS), rounded, 1e-6, false},
    {"boosts", "needed share", METRIC_BOOSTS_NEEDED, rounded_share, 0.01, true},
};

/* One side's runs as scores: logarithms, since noise is proportional, and the higher the better. */
struct side {
    struct moments moments;
    double median, median_error;
    struct moments collapses;
    double own_gap;
    struct part low; /* the runs below the gap between both sides' runs together */
};

struct evidence {
    struct side old, new;
    double gap;
    bool is_gated;
    bool median_is_worse;
    bool has_equal_runs;                /* as when a file is compared with itself */
    double tolerance;                   /* the threshold, as a fall in score */
    double shift_tests, collapse_tests; /* what each p-value is corrected for */
};

bool pair_is_by_boots(const struct pair *pair)
{
    return group_known_boots(pair->old) > 1 && group_known_boots(pair->new) > 1;
}

/* One for each run, or for each boot. `room` holds as many as the group has runs. */
static struct samples figures_of(const struct pair *pair, const struct group *group,
                                 enum metric metric, double *room)
{
    struct samples runs = group->samples[metric];

    if (pair_is_by_boots(pair))
        return group_boot_means(group, metric, room);
    for (size_t i = 0; i < runs.count; i++)
        room[i] = runs.values[i];
    return (struct samples){room, runs.count};
}

double pair_median(const struct pair *pair, const struct group *group, enum metric metric)
{
    AUTO_FREE double *room = allocate(group->run_count, sizeof *room);

    return median_of(figures_of(pair, group, metric, room));
}

static struct samples add_scores(struct samples *pool, const struct pair *pair,
                                 const struct group *group, enum gate gate)
{
    struct samples scores =
        figures_of(pair, group, gate_types[gate].metric, pool->values + pool->count);
    double sign = gate_types[gate].is_higher_better ? 1 : -1;

    for (size_t i = 0; i < scores.count; i++)
        scores.values[i] = sign * log(fmax(0, scores.values[i]) + gate_types[gate].least);
    pool->count += scores.count;
    return scores;
}

/* As report has it, so that sweep --settle narrows the very interval that is judged here. */
static void find_median(struct side *side, struct samples scores)
{
    for (size_t i = 0; i < scores.count; i++)
        scores.values[i] = exp(scores.values[i]);

    struct estimate median = estimate_median(scores);

    side->median = log(median.value);
    side->median_error = median.log_error;
    side->collapses = collapse_losses(scores);
}

static struct side side_of(const struct pair *pair, const struct group *group, enum gate gate,
                           struct gap shared)
{
    AUTO_FREE double *values = allocate(group->run_count, sizeof *values);
    struct samples scores = add_scores(&(struct samples){values, 0}, pair, group, gate);
    struct side side = {.moments = moments_of(scores), .own_gap = widest_gap(scores).width};

    side.low.all = (double)scores.count;
    for (size_t i = 0; i < scores.count; i++)
        side.low.some += scores.values[i] <= shared.below;
    find_median(&side, scores);
    return side;
}

/*
 * sweep --settle stops when the runs look steady, which may be luck. So a side with fewer runs
 * is taken to scatter at least as much as the other.
 */
static struct side with_scatter_of(struct side side, struct side other)
{
    double shortfall = other.moments.count / side.moments.count;

    if (shortfall > 1) {
        side.moments.variance = fmax(side.moments.variance, other.moments.variance);
        side.median_error = fmax(side.median_error, other.median_error * sqrt(shortfall));
    }
    return side;
}

static struct evidence evidence_of(const struct pair *pair, enum gate gate)
{
    AUTO_FREE double *values =
        allocate(pair->old->run_count + pair->new->run_count, sizeof *values);
    struct samples pool = {values, 0};
    struct samples old = add_scores(&pool, pair, pair->old, gate);
    struct samples new = add_scores(&pool, pair, pair->new, gate);
    bool has_equal_runs = samples_are_equal(old, new);
    struct gap gap = widest_gap(pool);
    struct side before = side_of(pair, pair->old, gate, gap);
    struct side after = side_of(pair, pair->new, gate, gap);

    return (struct evidence){.old = with_scatter_of(before, after),
                             .new = with_scatter_of(after, before),
                             .gap = gap.width,
                             .has_equal_runs = has_equal_runs};
}

static double shift_p(const struct evidence *evidence)
{
    struct moments old = evidence->old.moments;
    struct moments new = evidence->new.moments;
    double p = evidence->median_is_worse ? welch_p(old, new) : welch_p(new, old);

    return p > 0.5 ? 1 : 2 * p;
}

/* The share of its speed that the new side loses by collapsing more often. Negative for a gain. */
static double collapse_cost(const struct evidence *evidence)
{
    struct part before = evidence->old.low;
    struct part after = evidence->new.low;

    if (evidence->gap < COLLAPSE)
        return 0;
    return (after.some / after.all - before.some / before.all) * (1 - exp(-evidence->gap));
}

static double collapse_p(const struct evidence *evidence)
{
    struct part old = evidence->old.low;
    struct part new = evidence->new.low;

    if (evidence->gap < COLLAPSE)
        return 1;

    double p = collapse_cost(evidence) > 0 ? fisher_p(old, new) : fisher_p(new, old);

    return fmin(1, p * evidence->collapse_tests);
}

static double error_of(const struct side *side)
{
    return hypot(side->median_error, sqrt(side->collapses.variance / side->collapses.count));
}

/*
 * The median serves where runs have outliers. It is blind to collapses, so their cost is added.
 * The mean serves where runs are few or have two humps.
 * There is no correction for the number of pairs, because a gate passes only if all of them do.
 */
static bool rules_out_loss(const struct evidence *evidence)
{
    double error = hypot(error_of(&evidence->old), error_of(&evidence->new));
    double collapsed = fmax(0, evidence->new.collapses.mean - evidence->old.collapses.mean);
    double fall = evidence->old.median - evidence->new.median - log1p(-collapsed);
    struct moments tolerated = evidence->old.moments;

    tolerated.mean -= evidence->tolerance;
    if (evidence->has_equal_runs || fall + Z_ONE_SIDED * error <= evidence->tolerance)
        return true;
    return welch_p(evidence->new.moments, tolerated) <= SIGNIFICANCE / 2;
}

static bool seems_worse(const struct evidence *evidence, double change, double threshold)
{
    if (evidence->median_is_worse && fabs(change) > threshold)
        return true;
    return collapse_cost(evidence) > threshold;
}

static struct side with_runs(struct side side, size_t runs)
{
    side.median_error *= sqrt(side.low.all / (double)runs);
    side.low = (struct part){round(side.low.some / side.low.all * (double)runs), (double)runs};
    side.moments.count = (double)runs;
    side.collapses.count = (double)runs;
    return side;
}

/* The fewest with which this change, in runs as scattered as those so far, would have a verdict. */
static size_t runs_to_settle(const struct evidence *evidence, double change, double threshold)
{
    double shift = fabs(log1p(change)) * (evidence->median_is_worse ? -1 : 1);
    size_t runs = (size_t)fmin(evidence->old.low.all, evidence->new.low.all) + 1;

    for (; runs <= MOST_RUNS; runs += 1 + runs / 8) {
        struct evidence more = *evidence;

        more.old = with_runs(evidence->old, runs);
        more.new = with_runs(evidence->new, runs);
        more.new.moments.mean = more.old.moments.mean + shift;

        double p = fmin(shift_p(&more) * more.shift_tests, collapse_p(&more));

        if (seems_worse(evidence, change, threshold) ? p <= SIGNIFICANCE : rules_out_loss(&more))
            return runs;
    }
    return 0;
}

/* The judgement comes with its change, and with the corrected p-value of a shift. */
static enum verdict decide(struct judgement *judgement, const struct evidence *evidence,
                           double threshold)
{
    double cost = collapse_cost(evidence);
    bool has_shifted = fabs(judgement->change) > threshold && judgement->p <= SIGNIFICANCE;
    double p = 1 - exp(-evidence->gap) > threshold ? collapse_p(evidence) : 1;

    if (isnan(judgement->p))
        return VERDICT_TOO_FEW;
    judgement->p = fmin(judgement->p, p);
    if (p <= SIGNIFICANCE && cost > 0)
        return VERDICT_SLOWER;
    if (has_shifted)
        return evidence->median_is_worse ? VERDICT_SLOWER : VERDICT_FASTER;
    if (seems_worse(evidence, judgement->change, threshold))
        return VERDICT_UNCLEAR;
    if (fmin(evidence->old.low.all, evidence->new.low.all) < FEWEST_RUNS)
        return VERDICT_TOO_FEW;
    if (!rules_out_loss(evidence))
        return VERDICT_UNCLEAR;
    return p <= SIGNIFICANCE ? VERDICT_FASTER : VERDICT_SAME;
}

/*
 * Chance can put a collapse only where runs are apt to have one, as the old file shows they are.
 * `old_gaps` are those of the whole family, sorted. The test itself always counts.
 */
static double count_apt_to_collapse(struct samples old_gaps, const struct evidence *evidence)
{
    double narrowest = 0.75 * evidence->gap;

    if (evidence->gap < COLLAPSE)
        return 1;
    return (double)samples_at_least(old_gaps, narrowest) + (evidence->old.own_gap < narrowest);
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
    AUTO_FREE double *gaps = allocate(count, sizeof *gaps);
    struct samples old_gaps = {gaps, 0};
    double tests = 0;

    for (size_t i = 0; i < count; i++) {
        p_values[i] = all[i].is_gated == is_gated ? shift_p(&all[i]) : NAN;
        tests += !isnan(p_values[i]);
        if (all[i].is_gated == is_gated)
            gaps[old_gaps.count++] = all[i].old.own_gap;
    }
    samples_sort(old_gaps);
    holm_adjust(p_values, count);
    for (size_t i = 0; i < count; i++) {
        struct judgement *judgement = judgement_at(comparison, i);

        if (all[i].is_gated != is_gated)
            continue;
        all[i].shift_tests = tests;
        all[i].collapse_tests = count_apt_to_collapse(old_gaps, &all[i]);
        judgement->p = p_values[i];
        judgement->verdict = decide(judgement, &all[i], comparison->threshold);
        if (judgement->verdict == VERDICT_TOO_FEW)
            judgement->runs_needed = FEWEST_FOR_INTERVAL;
        if (judgement->verdict == VERDICT_UNCLEAR && is_gated)
            judgement->runs_needed =
                runs_to_settle(&all[i], judgement->change, comparison->threshold);
    }
}

/* In number, or as a share of the runs. No deadlock in OLD excuses a violation. */
static bool fails_more_often(const struct group *old, const struct group *new)
{
    uint64_t before = group_failures(old);
    uint64_t after = group_failures(new);

    if (new->statuses[STATUS_VIOLATION] > old->statuses[STATUS_VIOLATION])
        return true;
    return after > before || after * old->run_count > before * new->run_count;
}

/* What has no match in OLD had no failure there. */
static void count_failures(struct comparison *comparison)
{
    for (size_t i = 0; i < comparison->new->group_count; i++) {
        const struct group *group = comparison->new->groups[i];

        comparison->new_failures += group_failures(group);
        comparison->new_violations += group->statuses[STATUS_VIOLATION];
        comparison->broke_unmatched += group_failures(group) > 0;
    }
    for (size_t i = 0; i < comparison->count; i++)
        comparison->broke_unmatched -= group_failures(comparison->pairs[i].new) > 0;
}

size_t compare_count_broke(const struct comparison *comparison)
{
    return comparison->verdicts[VERDICT_BROKE] + comparison->broke_unmatched;
}

static enum verdict worst_verdict(const struct comparison *comparison, struct pair *pair)
{
    bool broke = fails_more_often(pair->old, pair->new);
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
    double threshold = comparison->threshold;
    bool any_test = false;

    for (size_t i = 0; i < comparison->count * GATES; i++) {
        const struct pair *pair = &comparison->pairs[i / GATES];
        enum gate gate = i % GATES;
        enum metric metric = gate_types[gate].metric;
        double change =
            pair_median(pair, pair->new, metric) / pair_median(pair, pair->old, metric) - 1;

        *judgement_at(comparison, i) = (struct judgement){.change = change};
        all[i] = evidence_of(pair, gate);
        all[i].is_gated = comparison->is_gated[gate];
        all[i].tolerance = fabs(log1p(gate_types[gate].is_higher_better ? -threshold : threshold));
        all[i].median_is_worse = gate_types[gate].is_higher_better ? change < 0 : change > 0;
        any_test |= all[i].is_gated && fmin(all[i].old.low.all, all[i].new.low.all) >= 2;
    }
    judge_family(comparison, all, true);
    judge_family(comparison, all, false);
    for (size_t i = 0; i < comparison->count; i++)
        comparison->verdicts[worst_verdict(comparison, &comparison->pairs[i])]++;
    count_failures(comparison);
    if (!any_test && !compare_count_broke(comparison))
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
