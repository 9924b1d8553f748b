# The last part of the script: it runs the others, and becomes the emulator.

# Until emulator.c has read this line, it takes the exit status for the script's own.
become() {
    printf %s "$handover"
    exec "$emulator" "$@"
}

# Bochs gets MWAITX (221) wrong, so that the boot would sleep for ever. With its XSAVEC (321) and
# XSAVES (323), the kernel warns. Before Linux 5.19, only the numbers of those features will do.
# Its pause filter has a count but no threshold, and without that KVM would not use the filter.
bochs_arguments() {
    [ "$cpu_model" = corei7_haswell_4770 ] || printf '%s ' clearcpuid=221,321,323
    [ "$machine" != amd-ple ] || printf '%s ' setcpuid=pfthreshold
}

# These take seconds of a boot, and KVM needs none of them: a source of entropy, the BPF types of
# TCP, and a search for functions that ftrace must not trace.
slow_initcalls=jent_mod_init,bpf_tcp_ca_kfunc_init,cubictcp_register,ftrace_check_for_weak_functions

# Any oops, warning or lock-up is a panic. An emulator's timers are too uneven for the boot's checks.
# Creating and destroying a VM waits for RCU, which smoke does hundreds of times.
command_line() {
    printf '%s ' console=ttyS0,115200 earlyprintk=ttyS0,115200 loglevel=5 oops=panic panic_on_warn=1 \
        softlockup_panic=1 panic=0 mitigations=off no_timer_check tsc=reliable cryptomgr.notests rdinit=/spinvisor-init \
        rcupdate.rcu_expedited=1 "initcall_blacklist=$slow_initcalls" LD_LIBRARY_PATH=/lib "$kernel_arguments"
    for option in $kvm_options; do # for a KVM that is built in
        printf '%s ' "kvm.$option" "kvm_$vendor.$option"
    done
}

# Each VM that comes or goes makes the kernel patch its own code. With thread=multi, QEMU 7.2 can
# keep a stale translation of the breakpoint that does it, and then loops for ever.
# The firmware logs to port 0x402, which shows that the machine ran if the kernel then says nothing.
boot_qemu() {
    become -accel tcg,thread=single -cpu "$cpu_model,+svm" -smp "$cpus" -m 2048 \
        -nodefaults -nic none -display none -no-reboot \
        -chardev "serial,id=console,path=$console" -serial chardev:console -debugcon file:/dev/stdout \
        -chardev file,id=firmware,path=/dev/stdout -device isa-debugcon,iobase=0x402,chardev=firmware \
        -kernel kernel -initrd initramfs -append "$(command_line)"
}

# Bochs boots only from a disk. Debian's starts in its debugger, and has no display that shows nothing.
# Its clock counts instructions, so the load on this host cannot change what happens inside.
boot_bochs() {
    printf '%s\n' 'serial 0 115200' "default /kernel initrd=/initramfs $(bochs_arguments)$(command_line)" >isolinux.cfg
    cp "$isolinux" "$ldlinux" .
    cp "$vga_bios" vga.bin
    xorriso -no_rc -report_about SORRY -as mkisofs -quiet -f -o cd.iso -b isolinux.bin -no-emul-boot -boot-load-size 4 \
        -boot-info-table isolinux.bin ldlinux.c32 isolinux.cfg kernel initramfs 2>log || { cat log >&2 && exit 1; }
    cat >bochsrc <<END
cpu: model=$cpu_model, count=1, ips=100000000, reset_on_triple_fault=0
clock: sync=none, time0=utc
megs: 512
vgaromimage: file=vga.bin
ata0-master: type=cdrom, path=cd.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=term, dev=$console
port_e9_hack: enabled=1
display_library: term
speaker: enabled=0
log: /dev/null
END
    # One that was built without a sound card refuses this.
    if "$emulator" --help features 2>&1 | grep -qE 'sb16|es1370'; then echo 'sound: driver=dummy' >>bochsrc; fi
    export TERM=vt100
    echo c >continue.rc
    # A Bochs that was built without its debugger refuses -rc.
    if "$emulator" --help 2>&1 | grep -q -- '-rc '; then set -- -rc continue.rc; fi
    become -q -f bochsrc "$@"
}

find_tools
choose_image
choose_modules
warn_of_unbuilt_edits
pack_initramfs "$@"
cd "$folder" || exit
ln -s "$image" kernel
if [ "$machine" = amd ]; then boot_qemu; else boot_bochs; fi
