# Prints FILE<tab>LINE for each line of code that a patch changes, and FILE<tab>0 for each file.
# Before each input, the variable "input" says what it holds:
#
#   old_code, new_code                code.awk's rows for the base and for the patched tree
#   old_expansions, new_expansions    expansions.awk's rows for one lock of each
#   hunks                             FILE<tab>HEADING, with a heading of diff's such as 3,4c3

BEGIN { FS = OFS = "\t" }

function has_code(tree, file, range,    end, line) {
    for (line = end[split(range, end, ",")]; line >= end[1]; line--)
        if ((tree, file, line) in is_code)
            return 1
    return 0
}

function mark(file, line) {
    if (("new_code", file, line) in is_code)
        print file, line
}

# Deleted code has no line of its own, so the lines of code on both sides stand for it.
function mark_around(file, gap,    line) {
    for (line = gap; line > 0 && !(("new_code", file, line) in is_code); line--)
        continue
    mark(file, line)
    for (line = gap + 1; line < last_code[file] && !(("new_code", file, line) in is_code); line++)
        continue
    mark(file, line)
}

input ~ /_code/ && $1 == "code" { is_code[input, $2, $3] = 1 }
input == "new_code" && $1 == "code" { last_code[$2] = $3 }

input == "hunks" {
    print $1, 0
    split($2, range, /[acd]/)
    count = split(range[2], end, ",")
    if ($2 !~ /d/ && has_code("new_code", $1, range[2]))
        for (line = end[1] + 0; line <= end[count]; line++)
            mark($1, line)
    else if ($2 !~ /a/ && has_code("old_code", $1, range[1]))
        mark_around($1, end[1] + 0)
}

# A line that reads the same has still changed if an option turned it on, or a macro in it changed.
input == "old_expansions" {
    was_compiled[$1, $3] = 1
    is_gone[$1, $3, $4] = 1
}

input == "new_expansions" {
    delete is_gone[$1, $3, $4]
    source[$1, $2] = $3
}

END {
    for (key in is_gone) {
        split(key, part, SUBSEP)
        delete was_compiled[part[1], part[2]]
    }
    for (key in source) {
        split(key, part, SUBSEP)
        if (!((part[1], source[key]) in was_compiled))
            mark(part[1], part[2])
    }
}
