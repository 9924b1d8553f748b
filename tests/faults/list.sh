# shellcheck shell=sh disable=SC2034 # whoever sources this reads $origin
# The faults that "make faults" plants in Linux 6.12's KVM. Each is:
#   fault KIND NAME FILE FUNCTION TEXT EDIT
# TEXT must occur exactly once in FUNCTION, and EDIT replaces it. In EDIT, @ stands for TEXT, and ON
# is true while this fault is the chosen one. KIND is the kind of check that should notice.

x86=arch/x86/kvm/x86.c
lapic=arch/x86/kvm/lapic.c
vmx=arch/x86/kvm/vmx/vmx.c
main=virt/kvm/kvm_main.c
call=__kvm_emulate_hypercall

# These 28 were chosen before the checks were written, as samples of each kind.
origin=sample
fault kick kick-ignored $x86 $call 'kvm_pv_kick_cpu_op(' 'if (!ON) @'
fault kick kick-id-8-bits $x86 $call 'kvm, a1)' 'kvm, ON ? (u8)a1 : a1)'
fault kick kick-lost-1-in-200 $x86 $call 'kvm_pv_kick_cpu_op(' 'if (!ON || ({ static int n; ++n % 200; })) @'
fault kick kick-does-not-yield $x86 $call 'kvm_sched_yield(vcpu, a1)' 'if (!ON) @'
fault kick hypercall-from-ring-3 $x86 $call 'if (cpl)' 'if (cpl && !ON)'
fault kick kick-wakes-all $x86 kvm_pv_kick_cpu_op APIC_DEST_NOSHORT 'ON ? APIC_DEST_ALLINC : @'
fault kick kick-not-latched $lapic __apic_accept_irq 'vcpu->arch.pv.pv_unhalted' 'if (!ON || vcpu->arch.mp_state == KVM_MP_STATE_HALTED) @'
fault kick unhalt-stale-after-early-kick $x86 __kvm_emulate_halt '= false' '= ON && vcpu->arch.pv.pv_unhalted'
fault halt halt-does-not-block $x86 __kvm_emulate_halt 'kvm_vcpu_has_events(' 'ON || @'
fault stats halts-not-counted $x86 __kvm_emulate_halt '++vcpu->stat.halt_exits' 'if (!ON) @'
fault halt halt-deaf-to-interrupts $x86 kvm_vcpu_has_events 'kvm_cpu_has_interrupt(' '!ON && @'
fault yield yield-ignored $x86 kvm_sched_yield 'single_task_running(' 'ON || @'
fault yield yield-only-counted $x86 kvm_sched_yield 'kvm_vcpu_yield_to(' '!ON && @'
fault yield yield-undirected $main kvm_vcpu_yield_to 'yield_to(task' 'ON ? (yield(), 1) : @'
fault poll poll-never $main kvm_vcpu_halt 'do_halt_poll =' '@ !ON &&'
fault poll poll-limit-ignored $main kvm_vcpu_max_halt_poll_ns 'kvm->override_halt_poll_ns' '!ON && @'
fault steal steal-stands-still $x86 record_steal_time 'steal +=' 'if (!ON) @'
fault steal steal-doubled $x86 record_steal_time 'vcpu->arch.st.last_steal =' 'if (ON) steal += current->sched_info.run_delay - vcpu->arch.st.last_steal; @'
fault steal steal-old-address $x86 record_steal_time 'gpa != ghc->gpa' '(!ON && @)'
fault flush pv-flush-ignored $x86 record_steal_time 'kvm_vcpu_flush_tlb_guest(' 'if (!ON) @'
fault preempted preempted-never-set $x86 kvm_steal_time_set_preempted '!copy_to_user_nofault(' '!ON && @'
fault preempted preempted-off-boundary $x86 kvm_steal_time_set_preempted '!vcpu->arch.at_instruction_boundary' '!ON && @'
fault ipi pv-ipi-not-delivered $lapic __pv_send_ipi 'kvm_apic_set_irq(' 'ON ? 1 : @'
fault ple ple-never-armed $vmx vmx_secondary_exec_control 'kvm_pause_in_guest(' 'ON || @'
fault ple ple-off-ignored $x86 kvm_vm_ioctl_enable_cap 'pause_in_guest = true' 'pause_in_guest |= !ON'
fault ple ple-does-not-yield $vmx handle_pause 'kvm_vcpu_on_spin(' 'if (!ON) @'
fault ple ple-window-never-grows $vmx handle_pause 'grow_ple_window(' 'if (!ON) @'
fault ple ple-boosts-the-same-vcpu $main kvm_vcpu_on_spin 'WRITE_ONCE(kvm->last_boosted_vcpu' 'if (!ON) @'

# These were written with the checks, so that each check has something to catch.
origin=own
fault host run-always-fails $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON) return -EIO; @'
fault boot ring-3-cannot-run $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON && kvm_x86_call(get_cpl)(vcpu)) return -EIO; @'
fault boot fifth-vcpu-cannot-run $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON && vcpu->vcpu_id == 4) return -EIO; @'
fault lock kick-takes-wrong-register $x86 $call 'kvm_pv_kick_cpu_op(' 'if (ON) kvm_pv_kick_cpu_op(vcpu->kvm, a0); else @'
fault kick kick-takes-no-self $x86 $call 'if (!guest_pv_has(vcpu, KVM_FEATURE_PV_UNHALT)' 'if (ON && a1 == vcpu->vcpu_id) break; @'
fault kick kick-latches-sender-too $x86 $call 'kvm_sched_yield(vcpu, a1)' '{ if (ON) vcpu->arch.pv.pv_unhalted = true; @; }'
fault kick kick-wakes-no-sleeper $lapic __apic_accept_irq 'case APIC_DM_REMRD:' '@ if (ON) { vcpu->arch.pv.pv_unhalted = 1; break; }'
fault kick unhalt-stale-after-sleep $x86 vcpu_block 'vcpu->arch.pv.pv_unhalted' 'if (!ON) @'
fault halt halt-ignores-cli $x86 kvm_vcpu_has_events 'kvm_arch_interrupt_allowed(vcpu)' '(ON || @)'
fault halt halt-ignores-priority $lapic apic_has_interrupt_for_ppr '<= ppr' '<= (ON ? 0 : ppr)'
fault halt timer-wakes-no-sleeper $lapic apic_timer_expired 'if (from_timer_fn)' 'if (from_timer_fn && !ON)'
fault yield yield-to-anyone-named $x86 kvm_sched_yield 'rcu_read_lock();' '@ if (ON) dest_id = (u8)dest_id;'
fault poll poll-never-ends $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '(ON && !need_resched()) || @'
fault poll poll-holds-up-others $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '(ON && !need_resched() && cur < stop) || @'
fault poll poll-ends-at-once $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '!ON && @'
fault poll poll-never-shrinks $main shrink_halt_poll_ns 'vcpu->halt_poll_ns = val' 'if (!ON) @'
fault poll poll-control-ignored $x86 kvm_arch_no_poll return '@ !ON &&'
fault steal steal-in-microseconds $x86 record_steal_time 'unsafe_put_user(steal,' 'if (ON) steal = current->sched_info.run_delay / 1000; @'
fault steal steal-version-left-odd $x86 record_steal_time 'unsafe_put_user(steal,' 'version -= ON; @'
fault steal steal-written-when-disabled $x86 record_steal_time '!(vcpu->arch.st.msr_val & KVM_MSR_ENABLED)' '@ && !(ON && gpa)'
fault preempted preempted-never-cleared $x86 record_steal_time 'u8 st_preempted = 0' 'u8 st_preempted = ON && vcpu->arch.st.preempted'
fault preempted preempted-at-every-put $x86 kvm_arch_vcpu_put 'if (vcpu->preempted)' 'if (vcpu->preempted || (ON && (vcpu->arch.at_instruction_boundary = true)))'
fault ipi pv-ipi-high-word-misplaced $lapic kvm_pv_send_ipi '+= cluster_size' '@ / (1 + ON)'
fault ipi pv-ipi-miscounted $lapic kvm_pv_send_ipi 'count += ' 'count = (ON ? 0 : count) + '
fault ipi apic-ipi-to-all $lapic kvm_apic_send_ipi 'irq.shorthand =' '@ ON ? APIC_DEST_ALLINC :'
fault ple ple-window-never-shrinks $vmx vmx_vcpu_load 'shrink_ple_window(' 'if (!ON) @'
fault stats hypercalls-counted-twice $x86 $call '++vcpu->stat.hypercalls' 'vcpu->stat.hypercalls += ON; @'
fault stats wakeups-not-counted $main kvm_vcpu_wake_up '++vcpu->stat' 'if (!ON) @'
fault stats preemptions-not-counted $x86 kvm_steal_time_set_preempted 'vcpu->stat.preemption_reported++' 'if (!ON) @'
