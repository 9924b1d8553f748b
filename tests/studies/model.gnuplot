# The plots of docs/model.md, from what model.sh leaves in the current folder.
set terminal svg size 900,640 dynamic noenhanced font 'sans-serif,12' background 'white'
set multiplot layout 2,2
set border 3 lc '#666666'
set tics nomirror out
set grid ytics lc '#dddddd' lt 1
set style data linespoints
set format y '%.0s%c'

set title 'Simulated against measured, 2 CPUs; the lines are a factor of 2'
set logscale xy
set format x '%.0s%c'
set xlabel 'measured operations a second'
set ylabel 'simulated operations a second'
plot [30:2e6] [30:2e6] 'validation.tsv' with points pt 13 ps 0.5 lc '#0072b2' notitle, \
    2 * x lc '#999999' notitle, x / 2 lc '#999999' notitle

set title 'Simulated: VMs of 8 vCPUs on 8 pCPUs'
unset logscale x
set format x '%g'
set xtics 1
set xlabel 'VMs'
set key bottom left Left reverse
plot [0.8:3.2] 'vee.tsv' using 1:2 lw 2 pt 7 lc '#d62728' title 'ticket', \
    '' using 1:3 lw 2 pt 5 lc '#56b4e9' title 'preemptable', \
    '' using 1:4 lw 2 pt 9 lc '#e69f00' title 'pv-ticket', \
    '' using 1:5 lw 2 pt 13 lc '#0072b2' title 'pv-preemptable'

set title 'Simulated: a saturated lock on 80 cores'
unset logscale y
set xtics 10
set xlabel 'vCPUs'
set key top right
plot [5:85] [0:*] 'apsys.tsv' using 1:2 lw 2 pt 9 lc '#e69f00' title 'pv-ticket', \
    '' using 1:4 lw 2 pt 11 lc '#009e73' title 'oticket'

set title 'Simulated: its halt exits'
set ylabel 'simulated halt exits a second'
set key top left
plot [5:85] [0:*] 'apsys.tsv' using 1:3 lw 2 pt 9 lc '#e69f00' title 'pv-ticket', \
    '' using 1:5 lw 2 pt 11 lc '#009e73' title 'oticket'
unset multiplot
