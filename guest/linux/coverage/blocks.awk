# Reads assembly that was compiled with -g -O0 -fsanitize-coverage=trace-pc.
#
# The compiler has put a call into each basic block, and has marked the block's source lines. Without a table,
# this script prints the lines that belong to the Linux tree, as FILE<tab>LINE. With -v table=FILE, where FILE
# has such rows, the script prints the assembly again. Each block then calls cpu_line_ran with the row number
# of each of its lines.

BEGIN {
    rows = 0
    while (table != "" && (getline row <table) > 0)
        row_of[row] = rows++
}

# A block that has no coverage call belongs to the previous call. Such a block appears where one operation
# becomes a loop, as an atomic OR does. A block with only a jump is ignored, because the compiler may
# attribute the jump to an unrelated source line.
function end_block(    place) {
    for (place in places)
        if (has_work && !((last_call, place) in is_reported)) {
            is_reported[last_call, place] = 1
            reports[last_call] = reports[last_call] place "\n"
        }
    split("", places)
    has_work = 0
}

# A .file directive may give the folder and the file name as two strings.
$1 == ".file" && $2 ~ /^[0-9]+$/ {
    strings = split($0, part, "\"")
    path = strings > 3 ? part[2] "/" part[4] : part[2]
    if (sub(/^.*\/LINUX(_BASE)?\/(tree\/)?/, "", path))
        files[$2] = path
}

# A block ends at a function, or at a label that a jump can reach, as GCC and Clang name those labels.
/^(\.L[0-9]+|\.LBB[0-9]+_[0-9]+|[A-Za-z_][A-Za-z_0-9.]*):/ { end_block() }

{ text[NR] = $0 }
$1 == ".loc" && $3 && $2 in files { places[files[$2] "\t" $3] = 1 }
/__sanitizer_cov_trace_pc/ && /call/ { last_call = NR; reports[NR] = "" }
/^[ \t]+[a-z]/ && $1 !~ /^(jmp|nop)$/ { has_work = 1 }
$1 ~ /^(j[a-z]+|retq?)$/ { end_block() }

END {
    end_block()
    for (i = 1; i <= NR; i++) {
        if (table == "" && i in reports)
            printf "%s", reports[i]
        else if (table != "" && !(i in reports))
            print text[i]
        else if (table != "")
            for (count = split(reports[i], lines, "\n"); count > 0; count--)
                if (lines[count] in row_of)
                    printf "\tmovl $%d, %%edi\n\tcall cpu_line_ran@PLT\n", row_of[lines[count]]
    }
}
