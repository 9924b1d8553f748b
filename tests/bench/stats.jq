# Figures with 95% intervals, from records. A cell is a label, and a rival is a lock with its flags.

def mean: add / length;
def median: sort | (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2;
# [median, low, high]. The ends are order statistics, which hold the median with 95% confidence from 6 values up.
def median_interval: sort | ([(length + 1) / 2 - 0.98 * (length | sqrt) - 1, 0] | max | floor) as $rank | [median, .[$rank], .[-1 - $rank]];
def student_95: if . > 12 then 2.1 else [12.7, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18][. - 1] end;

# Of the logarithms of some values.
def logs: map([., 1e-9] | max | log) | mean as $mean
    | {mean: $mean, runs: length, squares: (map(pow(. - $mean; 2)) | add)};

# One geometric mean over another. Their scatter is pooled, so one of them may be a single run.
def versus($other): (.runs + $other.runs - 2) as $freedom
    | {log: (.mean - $other.mean), freedom: $freedom,
       variance: (if $freedom > 0 then (.squares + $other.squares) / $freedom * (1 / .runs + 1 / $other.runs) else 0 end)};

def geometric_mean: {log: (map(.log) | mean), variance: ((map(.variance) | add) / length / length), freedom: (map(.freedom) | add)};

# [value, low, high]
def interval: ((.freedom | student_95) * (.variance | sqrt)) as $half | [.log, .log - $half, .log + $half] | map(exp);

def rates: map(.result.ops_per_s) | logs;
def ratio(f; $over; $under): $over | map(f) | logs | versus($under | map(f) | logs) | interval;
def level(f): map(f) | logs | {log: .mean, freedom: (.runs - 1), variance: (.squares / (.runs - 1) / .runs)} | interval;
def of($lock): map(select(.config.lock == $lock));
def at($ratio): map(select(.config.ratio == $ratio));

def ranks: . as $all | map(. as $one | ($all | map(select(. < $one)) | length) + ($all | map(select(. == $one)) | length) / 2);
def spearman($one; $other): [$one, $other] | map(ranks | mean as $mean | map(. - $mean))
    | (transpose | map(.[0] * .[1]) | add) / (map(map(. * .) | add | sqrt) | .[0] * .[1]);
