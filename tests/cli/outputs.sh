#!/usr/bin/env bash
# The files that commands write: none replaces records, and no wait for one outlasts a signal.
# shellcheck disable=SC2094 # reading and writing one file is what is refused
# shellcheck source=tests/cli/common.sh
. "$(dirname "$0")/common.sh"

# is_refused COMMAND...: it would write over the file mine.
is_refused() {
    cp "$sample" mine
    exits 2 "$@" <mine
    has err 'would overwrite the records in'
    cmp mine "$sample"
}

# saved_form_is_kept FILTER: a shell command that rewrites the records.
saved_form_is_kept() {
    bash -c "$1" <"$sample" | tee mine >before
    exits 2 spinvisor report --html mine "$sample"
    cmp mine before
}

figure_replaces_no_records() {
    mkdir figures
    cp "$sample" figures/throughput-1.svg
    exits 2 spinvisor report "$sample" --figures figures
    cmp figures/throughput-1.svg "$sample"
}

own_outputs_are_replaced() {
    for _ in 1 2; do
        exits 0 quick run --label '"schema": 1' --trace trace.json -o records
        exits 0 spinvisor report records --html page.html --figures figures
    done
}

trace_and_records_never_share_a_new_file() {
    exits 2 quick run -o both --trace ./both
    exits 0 quick sweep --repeat 1 -o t-1-1.json --trace t.json
    exits 0 spinvisor report t-1-1.json
    jq -e .traceEvents t-1-1-2.json >/dev/null
}

# compressed_file_is_refused_by_name PROGRAM EXTENSION
compressed_file_is_refused_by_name() {
    exits 2 quick run -o "new.$2"
    has err "$1"
    [ ! -e "new.$2" ]
    "$1" <"$sample" | tee packed >before
    exits 2 quick run -o packed
    cmp packed before
    exits 2 spinvisor report packed
    has err "compressed with $1"
}

dash_is_standard_output() {
    exits 0 quick sweep --repeat 2 -o -
    [ "$(jq -s length out)" = 2 ]
    has err 'ops/s'
    quick run -o - | exits 0 spinvisor report --html -
    xmllint --html --xpath //table out 2>/dev/null | grep -q 'ops/s'
    exits 0 quick run --trace -
    holds .traceEvents
    SPINVISOR_KVM=/nonexistent exits 77 spinvisor smoke --junit -
    [ "$(xmllint --xpath 'count(//skipped)' out)" = 1 ]
    "$BUILT/spinvisor-model" --duration 1ms --warmup 0 -o - 2>/dev/null >out
    [ "$(jq -s length out)" = 1 ]
    exits 2 quick sweep -o - --resume
    exits 2 quick run -o - --trace -
    [ ! -e ./- ]
}

redirected_output_overwrites_no_record() {
    for _ in 1 2; do quick run -o /dev/stdout; done >records 2>err
    [ "$(jq -s length records)" = 2 ]
    has err 'ops/s'
    quick run -o records >records
    jq -e '.status == "ok"' records
    quick run -o /dev/stdout >>log
    has log '"schema":'
    has log 'ops/s'
}

# flag_without_a_value_leaves_no_old_junit WORD...: they ask for old.xml.
flag_without_a_value_leaves_no_old_junit() {
    echo '<testsuites/>' >old.xml
    exits 2 spinvisor smoke --only "$@"
    has err '--only needs a value'
    [ "$(xmllint --xpath 'count(//error)' old.xml)" = 1 ]
}

model_tells_of_lost_output() {
    status=0
    "$BUILT/spinvisor-model" --duration 1ms --warmup 0 >/dev/full 2>err || status=$?
    [ $status -eq 1 ]
    has err 'cannot write'
}

# ends_on_a_signal TEXT FLAG...
ends_on_a_signal() {
    start run --native --duration 10ms --warmup 0 "${@:2}"
    wait_for grep -q "waiting for $1" err
    kill -TERM "$pid"
    ended_with 1
    has err "interrupted while waiting for $1"
}

wait_for_a_lock_ends_on_a_signal() {
    exec 9>records
    flock 9
    ends_on_a_signal 'another process to unlock records' -o records --format json
    holds '.status == "ok"'
    [ ! -s records ]
}

wait_for_a_reader_ends_on_a_signal() {
    mkfifo fifo
    ends_on_a_signal 'a reader of fifo' "$1" fifo
}

wait_for_room_in_a_pipe_ends_on_a_signal() {
    mkfifo fifo
    exec 9<>fifo
    dd if=/dev/zero of=fifo oflag=nonblock bs=4096 count=1000 2>/dev/null || true
    ends_on_a_signal 'the reader of fifo' -o fifo
}

record_outlives_a_trace_that_nobody_reads() {
    mkfifo fifo
    exec 9<>fifo
    dd if=/dev/zero of=fifo oflag=nonblock bs=4096 count=1000 2>/dev/null || true
    start run --native --duration 10ms --warmup 0 --trace fifo -o records
    wait_for grep -q 'waiting for the reader of fifo' err
    kill -TERM "$pid"
    ended_with 1
    jq -e '.status == "ok"' records
}

# other_format_gets_no_records COMMAND...: it prints that format.
other_format_gets_no_records() {
    "$@" | tee theirs >before
    exits 2 quick run -o theirs
    cmp theirs before
}

late_reader_gets_the_record() {
    mkfifo fifo
    start run --native --duration 10ms --warmup 0 -o fifo
    wait_for grep -q 'waiting for a reader' err
    jq -e '.status == "ok"' fifo
    ended_with 0
}

check is_refused spinvisor report --html mine "$sample"
check is_refused spinvisor report --html mine
check is_refused quick run --trace mine --calibration mine
check is_refused spinvisor smoke --junit mine
check is_refused spinvisor torture --junit mine
check saved_form_is_kept 'jq -sS .'
check saved_form_is_kept 'iconv -f UTF-8 -t UTF-16'
check saved_form_is_kept gzip
check figure_replaces_no_records
check own_outputs_are_replaced
check trace_and_records_never_share_a_new_file
check compressed_file_is_refused_by_name gzip gz
check compressed_file_is_refused_by_name xz xz
check compressed_file_is_refused_by_name zstd zst
check dash_is_standard_output
check redirected_output_overwrites_no_record
check flag_without_a_value_leaves_no_old_junit --junit old.xml
check flag_without_a_value_leaves_no_old_junit --junit=old.xml
check model_tells_of_lost_output
check wait_for_a_lock_ends_on_a_signal
check wait_for_a_reader_ends_on_a_signal -o
check wait_for_a_reader_ends_on_a_signal --trace
check wait_for_room_in_a_pipe_ends_on_a_signal
check late_reader_gets_the_record
check record_outlives_a_trace_that_nobody_reads
check other_format_gets_no_records quick run --format csv
check other_format_gets_no_records spinvisor report "$sample" --html -
finish
