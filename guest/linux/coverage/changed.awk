# Prints FILE<tab>LINE for each line of code that a patch changes, and FILE<tab>0 for each file.
# A line that stands for deleted code has a third field, "deleted".
# Before each input, the variable "input" says what it holds. They come in this order:
#
#   old_code, new_code                code.awk's rows for the base and for the patched tree
#   old_expansions, new_expansions    expansions.awk's rows for one lock of each
#   hunks                             FILE<tab>HEADING, where HEADING starts a hunk of diff, such as 3,4c3

BEGIN { FS = OFS = "\t" }

function is_new_code(file, line) {
    return ("new_code", file, line) in is_code
}

# Deleted code has no line of its own, so the lines of code on both sides stand for it.
function mark_around(file, gap,    line) {
    for (line = gap; line > 0 && !is_new_code(file, line); line--)
        continue
    if (line)
        print file, line, "deleted"
    for (line = gap + 1; line <= last_code[file] && !is_new_code(file, line); line++)
        continue
    if (line <= last_code[file])
        print file, line, "deleted"
}

function read_hunk(file, heading,    range, old, new, old_last, new_last, line, adds, deletes) {
    split(heading, range, /[acd]/)
    old_last = old[split(range[1], old, ",")] + 0
    new_last = new[split(range[2], new, ",")] + 0
    for (line = new[1] + 0; heading !~ /d/ && line <= new_last; line++) {
        is_in_hunk[file, line] = 1
        if (is_new_code(file, line)) {
            print file, line
            adds = 1
        }
    }
    for (line = old[1] + 0; heading !~ /a/ && line <= old_last; line++)
        if (("old_code", file, line) in is_code && ("old_expansions", file, line) in expansions)
            deletes = 1
    if (deletes && !adds)
        mark_around(file, new[1] + 0)
    shift_from[file, new_last + 1] = old_last - new_last
}

# A file may be included several times, so a line can have several expansions. An added expansion does not
# count as a change.
function has_changed(file, old_line, new_line,    was_compiled, count, old) {
    was_compiled = ("old_expansions", file, old_line) in expansions
    if (was_compiled != (("new_expansions", file, new_line) in expansions))
        return 1
    if (was_compiled)
        count = split(expansions["old_expansions", file, old_line], old, "\n")
    for (; count > 1; count--)
        if (!index(expansions["new_expansions", file, new_line] "\n", "\n" old[count] "\n"))
            return 1
    return 0
}

input ~ /_code/ && $1 == "code" { is_code[input, $2, $3] = 1 }
input == "new_code" && $1 == "code" { last_code[$2] = $3 + 0 }
input ~ /_expansions/ { expansions[input, $1, $2] = expansions[input, $1, $2] "\n" $3 }

input == "hunks" {
    print $1, 0
    read_hunk($1, $2)
}

# A line with the same text has still changed if one of its macros has, or if an #if now includes or excludes
# it.
END {
    for (file in last_code) {
        shift = 0
        for (line = 1; line <= last_code[file]; line++) {
            if ((file, line) in shift_from)
                shift = shift_from[file, line]
            if (is_new_code(file, line) && !((file, line) in is_in_hunk) && has_changed(file, line + shift, line))
                print file, line
        }
    }
}
