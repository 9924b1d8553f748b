# Reads the preprocessor's output. For each line of the tree that is left in it, this prints
# FILE<tab>LINE<tab>EXPANSION, without the expansion's spaces.

/^# [0-9]+ "/ {
    number = $2
    split($0, part, "\"")
    file = part[2]
    is_in_tree = sub(/^.*\/LINUX(_BASE)?\/(tree\/)?/, "", file)
    next
}

is_in_tree && NF {
    gsub(/[ \t]/, "")
    print file "\t" number "\t" $0
}

{ number++ }
